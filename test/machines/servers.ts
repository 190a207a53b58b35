// Real sshd and nats-server, from Debian, and the network between them.
import { execFileSync } from "node:child_process";
import { once } from "node:events";
import { chmodSync, copyFileSync, mkdirSync, rmSync, symlinkSync } from "node:fs";
import { connect, createServer } from "node:net";
import { join } from "node:path";
import { Transform } from "node:stream";
import { CLI } from "../support/hosts.ts";
import { MachineWorld } from "../support/machines.ts";
import { until } from "../support/until.ts";
import { killAndWait } from "../support/world.ts";

const run = (command, ...args) => execFileSync(command, args, { stdio: "pipe" });

export async function freePort() {
  const server = createServer();
  await once(server.listen(0, "127.0.0.1"), "listening");
  const { port } = server.address();
  await once(server.close(), "close");
  return port;
}

/** A machine whose broker finds the test's own `ssh`, and on which `ssh` finds `pi-intercom`. */
export class Host extends MachineWorld {
  address = "127.0.0.1";
  /** What goes before a command to run it on this machine. */
  inside = [];

  constructor(name, config) {
    super(name, config);
    this.bin = this.folder("bin");
    symlinkSync(CLI, join(this.bin, "pi-intercom"));
    this.script("ssh", `exec /usr/bin/ssh -F '${this.file(join(this.home, "ssh_config"), "")}' "$@"`);
    this.own = config;
    this.launchInside();
  }

  script(name, text) {
    chmodSync(this.file(join(this.bin, name), `#!/bin/sh\n${text}\n`), 0o755);
    return join(this.bin, name);
  }

  /** Whoever starts its broker, this test's own process included, starts it on this machine. */
  launchInside() {
    const [brokerCommand, ...brokerArgs] = [
      ...this.inside,
      "env",
      `PATH=${this.bin}:${process.env.PATH}`,
      process.execPath,
    ];
    this.baseConfig = { brokerCommand, brokerArgs };
    this.configure(this.own);
  }

  cli(args, options) {
    const [program, ...words] = [...this.inside, process.execPath, CLI, ...args];
    return this.run(program, words, options);
  }

  async serve(command, isReady) {
    const [program, ...args] = [...this.inside, ...command];
    const server = this.spawn(program, args);
    await until(
      () => server.stderr.includes(isReady),
      () => `${command[0]} starting: ${server.stderr}`,
    );
    return server;
  }

  /** Lets `near` log in here by key, as `ssh <this machine's name>`. `via` is a port to go through in place of sshd's. */
  async serveSsh(near, port, { via = port, byKey = true } = {}) {
    const [hostKey, userKey] = [join(this.home, "host_key"), join(near.home, "user_key")];
    for (const key of [hostKey, userKey]) run("ssh-keygen", "-q", "-t", "ed25519", "-N", "", "-f", key);
    if (byKey) copyFileSync(`${userKey}.pub`, join(this.home, "authorized_keys"));
    mkdirSync("/run/sshd", { recursive: true });
    const config = this.file(
      join(this.home, "sshd_config"),
      `ListenAddress ${this.address}:${port}
HostKey ${hostKey}
AuthorizedKeysFile ${this.home}/authorized_keys
PidFile none
StrictModes no
PermitRootLogin yes
SetEnv HOME=${this.home} PI_CODING_AGENT_DIR=${this.agentDir} PATH=${this.bin}:${process.env.PATH}
`,
    );
    near.file(
      join(near.home, "ssh_config"),
      `Host ${this.name}
HostName ${this.address}
Port ${via}
IdentityFile ${userKey}
StrictHostKeyChecking no
UserKnownHostsFile /dev/null
LogLevel ERROR
`,
    );
    return this.serve(["/usr/sbin/sshd", "-D", "-e", "-f", config], "Server listening");
  }

  /** `more` is added to the server's config, and `jetstream` to that part of it. */
  async serveNats(port, more = "", jetstream = "") {
    const store = join(this.home, `nats-${port}`);
    const config = this.file(
      `${store}.conf`,
      `listen: "${this.address}:${port}"\njetstream { store_dir: "${store}"\n${jetstream} }\n${more}`,
    );
    const start = async () => {
      server.process = await this.serve(["/usr/sbin/nats-server", "-c", config], "Server is ready");
    };
    const kill = () => killAndWait(server.process.child.pid);
    const server = { url: `${this.address}:${port}`, start, kill, wipe: () => rmSync(store, { recursive: true }) };
    await start();
    return server;
  }

  /** Three servers on this machine. Resolves once they have a leader. */
  async serveCluster() {
    const ports = [];
    while (ports.length < 6) ports.push(await freePort());
    const routes = ports.slice(3).map((port) => `"nats://127.0.0.1:${port}"`);
    const configOf = (index) =>
      `server_name: n${index}\ncluster { name: test, listen: "127.0.0.1:${ports[index + 3]}", routes: [${routes}] }`;
    const servers = await Promise.all([0, 1, 2].map((index) => this.serveNats(ports[index], configOf(index))));
    await until(() =>
      servers.some((server) => server.process.stderr.includes("new JetStream cluster metadata leader")),
    );
    return servers;
  }
}

/** Puts two hosts in network namespaces of their own, with one cable between them. Needs root. */
export function isolate(fleet, hosts) {
  const tag = crypto.randomUUID().slice(0, 8);
  const spaces = hosts.map((_, index) => `ic-${tag}-${index}`);
  for (const space of spaces) {
    run("ip", "netns", "add", space);
    fleet.onClose(() => run("ip", "netns", "delete", space));
  }
  run("ip", "link", "add", "cable", "netns", spaces[0], "type", "veth", "peer", "cable", "netns", spaces[1]);
  for (const [index, host] of hosts.entries()) {
    Object.assign(host, { address: `10.99.0.${index + 1}`, inside: ["ip", "netns", "exec", spaces[index]] });
    run("ip", "-n", spaces[index], "address", "add", `${host.address}/24`, "dev", "cable");
    for (const device of ["lo", "cable"]) run("ip", "-n", spaces[index], "link", "set", device, "up");
    host.launchInside();
  }
  return { plug: (isIn) => run("ip", "-n", spaces[0], "link", "set", "cable", isIn ? "up" : "down") };
}

/** A pi that runs in the host's namespace. Its model stays in this process, and is reached through a Unix socket. */
export async function piOn(host, pi) {
  await host.model();
  const { port } = new URL(JSON.parse(run("cat", join(host.agentDir, "models.json"))).providers.scripted.baseUrl);
  const socket = join(host.home, "model.sock");
  const outside = await relay(socket, { port, host: "127.0.0.1" });
  host.onClose(outside.close);
  const inside = `net.createServer((a) => stream.pipeline(a, net.connect("${socket}"), a, () => {})).listen(${port}, "127.0.0.1", () => console.error("ready"))`;
  await host.serve([process.execPath, "-e", inside], "ready");
  return { ...pi, node: host.script("node-inside", `exec ${host.inside.join(" ")} '${pi.node}' "$@"`) };
}

/** Lets `bytesPerSecond` through. */
function throttle(bytesPerSecond) {
  return new Transform({
    transform: (chunk, _, done) => setTimeout(done, (1000 * chunk.length) / bytesPerSecond, null, chunk),
  });
}

/** Passes connections on. `cut` breaks those that are open. */
export async function relay(from, to, bytesPerSecond) {
  const open = new Set();
  const server = createServer({ noDelay: true }, (near) => {
    const far = connect({ ...to, noDelay: true });
    for (const [socket, other] of [
      [near, far],
      [far, near],
    ]) {
      open.add(socket);
      socket.on("error", () => undefined).on("close", () => open.delete(socket) && other.destroy());
      (bytesPerSecond ? socket.pipe(throttle(bytesPerSecond)) : socket).pipe(other);
    }
  });
  await once(server.listen(from), "listening");
  const cut = () => {
    for (const socket of open) socket.destroy();
  };
  return { cut, close: () => cut() ?? server.close() };
}

export const hosts = (fleet, ...names) => names.map((name) => fleet.add(name, undefined, Host));

/** What `link add` complains of. */
export const refusal = async (host, args, options) => (await host.cli(["link", "add", ...args], options)).stderr;
