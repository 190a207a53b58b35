// A link over the real ssh and sshd on 127.0.0.1, beside the person's own logins.
import { once } from "node:events";
import { appendFileSync, existsSync, readdirSync, readFileSync, renameSync, rmSync, symlinkSync } from "node:fs";
import { createServer } from "node:net";
import { dirname, join } from "node:path";
import { expect } from "vitest";
import { CLI } from "../support/hosts.ts";
import { link } from "../support/machines.ts";
import { test } from "../support/test.ts";
import { occurrences, until } from "../support/until.ts";
import { freePort, hosts, refusal } from "./servers.ts";

const ADD = ["dev", "--ssh", "dev"];

async function twoMachines(fleet, sshConfig = () => "") {
  const [laptop, dev] = hosts(fleet, "laptop", "dev");
  const sshd = await dev.serveSsh(laptop, await freePort());
  appendFileSync(join(laptop.home, "ssh_config"), await sshConfig(laptop));
  /** The person's own login, which echoes what they type. */
  const logIn = async () => {
    const login = laptop.spawn(join(laptop.bin, "ssh"), ["dev", "cat"]);
    login.echoes = (text) => login.child.stdin.write(text) && until(() => login.stdout.includes(text));
    await login.echoes("logged in");
    return login;
  };
  return { laptop, dev, logIn, refusedLogins: () => occurrences(sshd.stderr, "closed by authenticating user") };
}

const sharing = ({ home }) => `ControlMaster auto\nControlPath ${home}/master\n`;

/** Moves the key into an agent. Returns the variables of a terminal that has it. */
async function keyInAgent(laptop) {
  const env = { SSH_AUTH_SOCK: join(laptop.home, "agent.sock") };
  laptop.spawn("ssh-agent", ["-D", "-a", env.SSH_AUTH_SOCK]);
  await until(async () => (await laptop.run("ssh-add", [join(laptop.home, "user_key")], { env })).code === 0);
  rmSync(join(laptop.home, "user_key"));
  return { env };
}

test("a missing command and a login that needs a password each give a clear error", async ({ fleet }) => {
  const { laptop, dev } = await twoMachines(fleet);
  rmSync(join(dev.bin, "pi-intercom"));
  expect(await refusal(laptop, ADD)).toMatch(/command not found.*--remote-command/);
  rmSync(join(dev.home, "authorized_keys"));
  expect(await refusal(laptop, ADD)).toMatch(/Permission denied.*by key/);
  // Without the flag that --ssh adds, ssh tries to ask.
  expect(await refusal(laptop, ["dev", "--", "ssh", "dev", "pi-intercom link stdio"])).toMatch(
    /Permission denied.*by key/,
  );
});

test("a link takes neither the person's shared connection nor their port, nor runs their command", async ({
  fleet,
}) => {
  const port = await freePort();
  const { laptop, logIn } = await twoMachines(
    fleet,
    (host) =>
      `${sharing(host)}LocalForward 127.0.0.1:${port} 127.0.0.1:${port + 1}\nPermitLocalCommand yes\nLocalCommand touch ${host.home}/ran\n`,
  );
  await laptop.library("planner");
  await link(laptop, ADD);
  const ownServer = createServer().listen(port, "127.0.0.1");
  await once(ownServer, "listening");
  ownServer.close();
  expect(["master", "ran"].filter((name) => existsSync(join(laptop.home, name)))).toEqual([]);

  const login = await logIn();
  await laptop.killBroker("SIGTERM");
  await login.echoes("after the link has ended");
  await laptop.reaches({ name: "dev" });
  login.child.stdin.end();
  expect((await login.done).code).toBe(0);
});

test("a link does not become the shared connection to a jump host either", async ({ fleet }) => {
  const { laptop, logIn } = await twoMachines(fleet, ({ home }) => {
    const jump = readFileSync(join(home, "ssh_config"), "utf8").replace("Host dev", "Host outer inner");
    return `ProxyJump outer,root@inner\n${jump}Host *\nControlMaster auto\nControlPath ${home}/master-%n\n`;
  });
  await laptop.library("planner");
  await link(laptop, ADD);
  expect(readdirSync(laptop.home).filter((name) => name.startsWith("master"))).toEqual([]);
  const login = await logIn();
  await laptop.killBroker("SIGTERM");
  await login.echoes("after the link has ended");
});

test("where only the person's open connection gets in, a link goes through that", async ({ fleet }) => {
  const { laptop, dev, logIn } = await twoMachines(fleet, sharing);
  const login = await logIn();
  rmSync(join(dev.home, "authorized_keys"));
  await link(laptop, ADD);
  await laptop.cli(["link", "remove", "dev"]);
  await login.echoes("after the link has ended");
});

test("a host whose config starts tmux, whose .bashrc prints, and whose Node comes from nvm just works", async ({
  fleet,
}) => {
  const { laptop, dev } = await twoMachines(fleet, () => "RemoteCommand tmux attach\nRequestTTY force\n");
  const nvm = dev.folder("nvm/bin");
  renameSync(join(dev.bin, "pi-intercom"), join(nvm, "pi-intercom"));
  symlinkSync(process.execPath, join(nvm, "node"));
  // As on Debian, the lines that nvm adds come after those that turn a command's shell away.
  dev.file(join(dev.home, ".profile"), ". ~/.bashrc");
  const as18 = dev.file(
    join(dev.home, "18.cjs"),
    'Object.defineProperty(process.versions, "node", { value: "18.20.5" })',
  );
  dev.script("node", `exec '${process.execPath}' --require '${as18}' "$@"`);
  const bashrc = `PATH=${dev.bin}\nprintf 'Welcome\\nto dev'\ncase $- in *i*) ;; *) return;; esac\nPATH=${nvm}:/usr/bin:/bin\n`;
  dev.file(join(dev.home, ".bashrc"), bashrc);
  (await dev.library("echo")).onMessage((mail) => mail.reply(mail.text));
  for (const more of [[], ["--remote-command", CLI]]) {
    await link(laptop, [...ADD, ...more]);
    expect((await laptop.cli(["ask", "echo@dev", "Up."])).stdout).toBe("Up.\n");
    expect(readFileSync(join(laptop.paths.links, "dev.json"), "utf8")).toContain(`${more[1] ?? "pi-intercom"} link`);
    await laptop.cli(["link", "remove", "dev"]);
  }
});

test("a broker that has no agent uses the command's or a newer session's, and a refused login is not repeated", async ({
  fleet,
}) => {
  const { laptop, dev, refusedLogins } = await twoMachines(fleet);
  const terminal = await keyInAgent(laptop);
  await laptop.library("planner");
  await link(laptop, ADD, terminal);

  await laptop.killBroker();
  await until(async () => (await laptop.links())[0].fault?.includes("Permission denied"));
  // Each of these takes longer than the first pauses between tries.
  for (let round = 0; round < 10; round++) await laptop.cli(["link", "list"]);
  expect(refusedLogins()).toBe(1);
  expect((await laptop.cli(["doctor"])).stdout).toMatch(/FAULT +link +dev is down.*Permission denied/);
  await until(() => refusedLogins() === 2);

  await laptop.library("newer", terminal);
  await laptop.reaches(dev);
});

test("a link finds a proxy program that is only on the command's PATH", async ({ fleet }) => {
  const { laptop } = await twoMachines(fleet, () => "ProxyCommand my-proxy %h %p\n");
  const proxy = join(laptop.folder("tools"), "my-proxy");
  const code = "process.stdin.pipe(net.connect(process.argv[2], process.argv[1])).pipe(process.stdout)";
  renameSync(laptop.script("my-proxy", `exec '${process.execPath}' -e '${code}' "$@"`), proxy);
  await laptop.library("planner");
  expect(await refusal(laptop, ADD)).toMatch(/ssh ended/);
  await link(laptop, ADD, { env: { PATH: `${dirname(proxy)}:${process.env.PATH}` } });
});

test("a machine keeps its name when its host name changes, so mail that waits for it arrives", async ({ fleet }) => {
  const { laptop, dev } = await twoMachines(fleet);
  const callHost = (name) => {
    laptop.inside = ["unshare", "--uts", "sh", "-c", `hostname ${name}; exec "$@"`, "sh"];
    laptop.launchInside();
    laptop.config(laptop.baseConfig);
  };
  const cli = (...args) => laptop.run(laptop.inside[0], [...laptop.inside.slice(1), process.execPath, CLI, ...args]);
  callHost("at-home.local");
  await cli("inbox", "--name", "planner");
  await cli("link", "add", ...ADD);
  const worker = await dev.library("worker");
  await dev.reaches({ name: "at-home" });
  await laptop.killBroker();
  await worker.send("planner@at-home", "Done.");
  callHost("dhcp-17.example.com");
  expect((await cli("inbox", "--name", "planner", "--wait")).stdout).toContain("Done.");
});

/** Hosts of these names are the same server as dev. */
const gates = ({ home }, names) => readFileSync(join(home, "ssh_config"), "utf8").replace("Host dev", `Host ${names}`);

test.for([
  ["the user's token in ProxyJump", "ProxyJump %r@gate"],
  ["tokens in every hop", "ProxyJump ssh://root@gate,gate-%n,%r@gate-%h"],
  ["a jump host, and a descriptor from any proxy command", "ProxyJump gate\nProxyUseFdpass yes"],
  ["a jump host and a command of its own", "ProxyJump gate\nRemoteCommand tmux attach\nRequestTTY force"],
  ["tokens in ProxyCommand", "ProxyCommand ssh -oControlPath=none -l %r -W %h:%p gate-%n"],
  ["StdinNull", "StdinNull yes"],
  ["ForkAfterAuthentication", "ForkAfterAuthentication yes"],
  ["SessionType none", "SessionType none"],
  ["SessionType subsystem", "SessionType subsystem"],
])("a link works, and shares nothing, where the host's config has %s", async ([, lines], { fleet }) => {
  const { laptop, dev } = await twoMachines(
    fleet,
    (host) =>
      `${lines}\n${gates(host, "gate gate-dev gate-127.0.0.1")}Host *\nControlMaster auto\nControlPath ${host.home}/master-%n\n`,
  );
  (await dev.library("echo")).onMessage((mail) => mail.reply(mail.text));
  await laptop.library("planner");
  await link(laptop, ADD);
  expect((await laptop.cli(["ask", "echo@dev", "Up."])).stdout).toBe("Up.\n");
  expect(readdirSync(laptop.home).filter((name) => name.startsWith("master"))).toEqual([]);
});

test("a link finds the person's open connection though the host's config is quiet and has a command", async ({
  fleet,
}) => {
  const { laptop, dev, logIn } = await twoMachines(fleet, sharing);
  const login = await logIn();
  const config = join(laptop.home, "ssh_config");
  laptop.file(config, `LogLevel QUIET\nRemoteCommand tmux attach\n${readFileSync(config, "utf8")}`);
  rmSync(join(dev.home, "authorized_keys"));
  await link(laptop, ADD);
  await login.echoes("beside the link");
});

test("an ssh from before 8.7 is given no option that it does not know", async ({ fleet }) => {
  const { laptop } = await twoMachines(fleet);
  const real = `/usr/bin/ssh -F '${join(laptop.home, "ssh_config")}' "$@"`;
  const newer = "stdinnull|forkafterauthentication|sessiontype";
  laptop.script(
    "ssh",
    `if echo "$*" | grep -qiE '${newer}'; then echo 'Bad configuration option' >&2; exit 255; fi
case " $* " in *" -G "*) ${real} | grep -vE '${newer}';; *) exec ${real};; esac`,
  );
  await laptop.library("planner");
  await link(laptop, ADD);
  expect(await laptop.links()).toMatchObject([{ name: "dev" }]);
});
