import { execFile } from "node:child_process";
import { writeFileSync } from "node:fs";
import { resolve } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { promisify } from "node:util";
import { MAILBOX_FEATURE } from "../protocol/frames.ts";
import type { Session } from "../protocol/schemas/session.ts";
import { libraryOn, microseconds } from "./broker-measures.ts";
import { type BareCarrier, bareNats, bareSsh, serveNats, serveSsh } from "./carriers.ts";
import { ONE_KIB } from "./raw-session.ts";
import { type Row, ratioRow } from "./rows.ts";
import { freshHome, Server } from "./server.ts";
import { samples } from "./statistics.ts";

const CLI = resolve("dist/cli.js");
const STREAMED = 2000;
/** One heartbeat of every machine falls in each such span. */
const BEAT_MS = 5000;

async function machine(machineName: string): Promise<Server> {
  const paths = freshHome();
  writeFileSync(paths.config, JSON.stringify({ crossMachine: { machineName } }));
  return Server.start("broker", paths);
}

async function addLink({ paths }: Server, args: string[]): Promise<void> {
  const env = { PATH: process.env.PATH, PI_CODING_AGENT_DIR: paths.agentDir };
  await promisify(execFile)(process.execPath, [CLI, "link", "add", ...args], { env });
}

async function perSecond(work: () => Promise<unknown>): Promise<number> {
  const startedAt = performance.now();
  await work();
  return STREAMED / ((performance.now() - startedAt) / 1000);
}

async function across(
  title: string,
  bare: BareCarrier,
  link: (near: Server, far: Server) => Promise<unknown>,
): Promise<Row[]> {
  const [near, far] = [await machine("near"), await machine("far")];
  const clients = [
    await libraryOn(near, "asker"),
    await libraryOn(near, "local"),
    await libraryOn(far, "answerer"),
  ] as const;
  const [asker, ...answerers] = clients;
  for (const each of answerers) each.onMessage((message) => message.expectsReply && message.reply(ONE_KIB));
  await link(near, far);

  const sendAll = (): Promise<unknown> =>
    Promise.all(Array.from({ length: STREAMED }, () => asker.send("answerer@far", ONE_KIB)));
  const results = await samples(4, {
    ask: () => microseconds(() => asker.ask("answerer@far", ONE_KIB), 300),
    aim: async () =>
      (await microseconds(bare.thereAndBack, 300)) + 2 * (await microseconds(() => asker.ask("local", ONE_KIB), 300)),
    ours: () => perSecond(sendAll),
    bare: () => perSecond(() => bare.stream(STREAMED)),
  });
  await Promise.all([...clients.map((client) => client.close()), bare.close()]);
  for (const server of [near, far]) await server.stop();
  return [
    ratioRow(
      `Ask and answer over ${title}, against the bare carrier plus two local asks`,
      [results.ask, results.aim],
      "µs",
    ),
    ratioRow(
      `Messages a second over ${title} from one sender, against the bare carrier`,
      [results.ours, results.bare],
      "/s",
    ),
  ];
}

export async function ssh(): Promise<Row[]> {
  const { ssh: login, server } = await serveSsh();
  const rows = await across("SSH", bareSsh(login), (near, { paths }) =>
    addLink(near, [
      "far",
      "--",
      ...login,
      `PI_CODING_AGENT_DIR='${paths.agentDir}' '${process.execPath}' '${CLI}' link stdio`,
    ]),
  );
  server.kill();
  return rows;
}

export async function nats(): Promise<Row[]> {
  const { url, server } = await serveNats();
  const rows = await across("NATS", await bareNats(url), async (near, far) => {
    for (const each of [far, near]) await addLink(each, ["hub", "--nats", url]);
  });
  server.kill();
  return rows;
}

/** The bytes that each machine sends and receives a second while nothing happens, with 10 machines and then with 20. */
export async function fleet(): Promise<Row[]> {
  const { url, monitor, server } = await serveNats();
  const machines: Server[] = [];
  const bytesSoFar = async (): Promise<number> => {
    const { in_bytes, out_bytes } = (await (await fetch(monitor)).json()) as { in_bytes: number; out_bytes: number };
    return in_bytes + out_bytes;
  };
  const linkedMachine = async (name: string): Promise<Server> => {
    const next = await machine(name);
    await next.joinMany("session", 49);
    await addLink(next, ["hub", "--nats", url]);
    return next;
  };
  const idleBytesWith = async (count: number): Promise<number> => {
    const names = Array.from({ length: count }, (_, index) => `m${index}`).slice(machines.length);
    machines.push(...(await Promise.all(names.map(linkedMachine))));
    for (const each of machines) {
      const observer = await each.join("observer", { features: [MAILBOX_FEATURE], observer: true });
      while (((await observer.request("list", { far: true })) as Session[]).length < 50 * count) await sleep(100);
    }
    // The last confirmations are still on their way.
    await sleep(1000);
    const before = await bytesSoFar();
    await sleep(BEAT_MS);
    return ((await bytesSoFar()) - before) / count / (BEAT_MS / 1000);
  };
  const [half, all] = [await idleBytesWith(10), await idleBytesWith(20)];
  await Promise.all(machines.map((each) => each.stop()));
  server.kill();
  return [
    ratioRow(
      "Idle NATS traffic of one machine among 20 with 50 sessions each, against among 10",
      [[all], [half]],
      "B/s",
    ),
  ];
}
