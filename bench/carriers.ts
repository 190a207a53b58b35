// Real sshd and nats-server on 127.0.0.1, and the least that can be sent through each.
import { type ChildProcess, execFileSync } from "node:child_process";
import { once } from "node:events";
import { mkdirSync, mkdtempSync, writeFileSync } from "node:fs";
import { type AddressInfo, createServer } from "node:net";
import { join } from "node:path";
import { AckPolicy, jetstreamManager, RetentionPolicy } from "@nats-io/jetstream";
import { connect } from "@nats-io/transport-node";
import { ONE_KIB } from "./raw-session.ts";
import { scratch, start } from "./server.ts";

/** 1 KiB at a time, with nothing of ours in between. */
export interface BareCarrier {
  thereAndBack(): Promise<unknown>;
  /** Resolves when so many have gone there and back, all sent at once. */
  stream(count: number): Promise<unknown>;
  close(): unknown;
}

async function freePort(): Promise<number> {
  const server = createServer();
  await once(server.listen(0, "127.0.0.1"), "listening");
  const { port } = server.address() as AddressInfo;
  await once(server.close(), "close");
  return port;
}

async function serve(command: string, args: string[], whenReady: string): Promise<ChildProcess> {
  const server = start(command, args, { stdio: ["ignore", "ignore", "pipe"] });
  await new Promise((resolve, reject) => {
    server.on("error", reject).stderr?.on("data", (text: Buffer) => text.includes(whenReady) && resolve(text));
  });
  return server;
}

/** `ssh` is the command that logs in. */
export async function serveSsh(): Promise<{ ssh: string[]; server: ChildProcess }> {
  const [dir, port] = [mkdtempSync(join(scratch, "ssh-")), await freePort()];
  const key = join(dir, "key");
  execFileSync("ssh-keygen", ["-q", "-t", "ed25519", "-N", "", "-f", key]);
  if (process.getuid?.() === 0) mkdirSync("/run/sshd", { recursive: true });
  const config = [
    `ListenAddress 127.0.0.1:${port}`,
    `HostKey ${key}`,
    `AuthorizedKeysFile ${key}.pub`,
    "PidFile none",
    "StrictModes no",
    `SetEnv HOME=${dir}`,
  ];
  writeFileSync(join(dir, "config"), config.join("\n"));
  const server = await serve("/usr/sbin/sshd", ["-D", "-e", "-f", join(dir, "config")], "Server listening");
  const options = ["StrictHostKeyChecking=no", "UserKnownHostsFile=/dev/null", "LogLevel=ERROR"].flatMap((option) => [
    "-o",
    option,
  ]);
  return { ssh: ["ssh", "-F", "/dev/null", "-T", "-i", key, "-p", String(port), ...options, "127.0.0.1"], server };
}

export async function serveNats(): Promise<{ url: string; monitor: string; server: ChildProcess }> {
  const [port, monitor, store] = [await freePort(), await freePort(), mkdtempSync(join(scratch, "nats-"))];
  const args = ["-js", "-a", "127.0.0.1", "-p", String(port), "-m", String(monitor), "-sd", store];
  const server = await serve("/usr/sbin/nats-server", args, "Server is ready");
  return { url: `127.0.0.1:${port}`, monitor: `http://127.0.0.1:${monitor}/varz`, server };
}

function counting(send: () => void, close: () => unknown): BareCarrier & { arrived(count: number): void } {
  let [awaited, done] = [0, (_: unknown): void => undefined];
  const stream = (count: number): Promise<unknown> =>
    new Promise((resolve) => {
      [awaited, done] = [count, resolve];
      for (let sent = 0; sent < count; sent++) send();
    });
  const arrived = (count: number): void => {
    awaited -= count;
    if (awaited <= 0) done(undefined);
  };
  return { thereAndBack: () => stream(1), stream, arrived, close };
}

export function bareSsh([program = "", ...args]: string[]): BareCarrier {
  const echo = start(program, [...args, "cat"], { stdio: ["pipe", "pipe", "inherit"] });
  const carrier = counting(
    () => echo.stdin?.write(ONE_KIB),
    () => echo.kill(),
  );
  echo.stdout?.on("data", (chunk: Buffer) => carrier.arrived(chunk.length / ONE_KIB.length));
  return carrier;
}

/** A work-queue stream each way, as a link has. */
export async function bareNats(url: string): Promise<BareCarrier> {
  const connections = [await connect({ servers: url }), await connect({ servers: url })];
  const [near, far] = await Promise.all(connections.map((connection) => jetstreamManager(connection)));
  if (!near || !far) throw new Error("NATS has no JetStream.");
  const [out, back] = [near.jetstream(), far.jetstream()];
  const carrier = counting(
    () => void out.publish("there", ONE_KIB),
    () => Promise.all(connections.map((connection) => connection.drain())),
  );
  for (const [name, manager, onMessage] of [
    ["there", far, () => void back.publish("back", ONE_KIB)],
    ["back", near, () => carrier.arrived(1)],
  ] as const) {
    await manager.streams.add({ name, subjects: [name], retention: RetentionPolicy.Workqueue });
    await manager.consumers.add(name, { durable_name: "in", ack_policy: AckPolicy.Explicit });
    const consumer = await manager.jetstream().consumers.get(name, "in");
    await consumer.consume({
      callback(message) {
        onMessage();
        message.ack();
      },
    });
  }
  return carrier;
}
