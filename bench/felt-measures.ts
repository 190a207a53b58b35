// What a person with a team of pi sessions would notice.

import type { ChildProcess } from "node:child_process";
import { execFileSync } from "node:child_process";
import { EventEmitter, once } from "node:events";
import { openSync, readdirSync, readFileSync, writeFileSync } from "node:fs";
import { Socket } from "node:net";
import { join as joinPath } from "node:path";
import { createInterface } from "node:readline";
import { setTimeout as sleep } from "node:timers/promises";
import { Client } from "../client/client.ts";
import { join as joinClient } from "../client/join.ts";
import type { State } from "../protocol/state.ts";
import { loadSettings } from "../system/config.ts";
import { NEW_PI, ROOT } from "../test/support/hosts.ts";
import { type Answer, addModel, serveModel, startPi } from "./pi-measures.ts";
import { figureRow, type Row, ratioRow } from "./rows.ts";
import { Server } from "./server.ts";
import { samples } from "./statistics.ts";

const ROUNDS = { warmUp: 5, timed: 30 };
/** Long enough for all that a step has set off to have finished. */
const SETTLE_MS = 150;
/** Node tidies its heap for a while after a start, which the median leaves out. */
const IDLE = { rounds: 9, ms: 5000 };
const WORKERS = 50;
const WAIT_ROUNDS = 7;
/** Until what a model call has set off is over. */
const AFTERMATH_MS = 1000;

type Reply = (answer: Answer) => void;

async function startTeam() {
  const model = new EventEmitter();
  const server = await serveModel(
    () => new Promise((reply) => model.emit("request", reply) || reply({ content: "ok" })),
  );
  const broker = await Server.start("broker");
  addModel(broker.paths, server.port);
  const join = async (name: string): Promise<ChildProcess> => {
    const pi = startPi(NEW_PI, broker.paths, ["--mode", "rpc", "-e", ROOT]);
    command(pi, { type: "set_session_name", name });
    if (pi.stdout) await once(createInterface(pi.stdout), "line");
    return pi;
  };
  const [lead, worker] = await Promise.all([join("lead"), join("worker")]);
  const stop = async (): Promise<void> => {
    for (const pi of [lead, worker]) pi.kill("SIGKILL");
    await broker.stop();
    server.close();
  };
  return { model, broker, lead, worker, stop };
}

function command(pi: ChildProcess, fields: object): void {
  pi.stdin?.write(`${JSON.stringify(fields)}\n`);
}

function call(index: number, args: object): object {
  return { index, id: crypto.randomUUID(), function: { name: "intercom", arguments: JSON.stringify(args) } };
}

/** The time from `act` until the event, and the event's value. */
async function timeUntil<T>(emitter: EventEmitter, event: string, act: () => void): Promise<[number, T]> {
  await sleep(SETTLE_MS);
  const startedAt = performance.now();
  act();
  const [value] = await once(emitter, event);
  return [performance.now() - startedAt, value];
}

export async function reactions(): Promise<Row[]> {
  const { model, lead, worker, stop } = await startTeam();
  /** The time from `act` until a model is called, and the way to answer that call. */
  const timeToModel = (act: () => void): Promise<[number, Reply]> => timeUntil(model, "request", act);
  const type = (pi: ChildProcess): Promise<[number, Reply]> =>
    timeToModel(() => command(pi, { type: "prompt", message: "Go on." }));
  const delegate = {
    tool_calls: [call(0, { action: "send", to: "worker", message: "Work." }), call(1, { action: "wait" })],
  };

  const [typed, sent, failed]: [number[], number[], number[]] = [[], [], []];
  for (let round = -ROUNDS.warmUp; round < ROUNDS.timed; round++) {
    const [typedMs, replyToPrompt] = await type(worker);
    replyToPrompt({ content: "ok" });
    const [, replyAsLead] = await type(lead);
    const [sentMs, replyAsWorker] = await timeToModel(() => replyAsLead(delegate));
    const [failedMs, replyToNotice] = await timeToModel(() => replyAsWorker("fails"));
    replyToNotice({ content: "ok" });
    if (round < 0) continue;
    typed.push(typedMs);
    sent.push(sentMs);
    failed.push(failedMs);
  }
  await stop();
  return [
    ratioRow("From a model's `send` to the recipient's model, against a typed prompt's way", [sent, typed], "ms", {
      atMost: 2,
    }),
    ratioRow("From a worker's failure to its lead's model, against the same", [failed, typed], "ms", { atMost: 3 }),
  ];
}

/** The command writes to a named pipe, so its start is seen with no polling. */
export async function calling(): Promise<Row[]> {
  const { model, broker, lead, stop } = await startTeam();
  const pipe = joinPath(broker.paths.agentDir, "calls");
  execFileSync("mkfifo", [pipe]);
  const calls = new Socket({ fd: openSync(pipe, "r+"), writable: false });
  writeFileSync(broker.paths.config, JSON.stringify({ notifyCommand: ["tee", pipe] }));
  const person = await joinClient({
    settings: loadSettings({ PI_CODING_AGENT_DIR: broker.paths.agentDir }),
    observer: true,
    events: {},
  });

  const [typed, called]: [number[], number[]] = [[], []];
  for (let round = -ROUNDS.warmUp; round < ROUNDS.timed; round++) {
    const [typedMs, reply] = await timeUntil<Reply>(model, "request", () =>
      command(lead, { type: "prompt", message: "Go on." }),
    );
    const ask = { tool_calls: [call(0, { action: "ask", to: "@user", message: "Which?" })] };
    const [calledMs, line] = await timeUntil<Buffer>(calls, "data", () => reply(ask));
    const answer = { id: crypto.randomUUID(), content: { text: "This." } };
    await person.call("answer", { messageId: JSON.parse(line.toString()).id, answer });
    if (round < 0) continue;
    typed.push(typedMs);
    called.push(calledMs);
  }
  calls.destroy();
  await person.close();
  await stop();
  const measure = "From a model's ask to `@user` until `notifyCommand` runs, against a typed prompt's way";
  return [ratioRow(measure, [called, typed], "ms", { atMost: 3 })];
}

/** The share of a core that these processes use over the next few seconds, by the kernel's count. */
async function cpuPercent(pids: (number | undefined)[]): Promise<number> {
  const nanoseconds = (): number =>
    pids
      .flatMap((pid) => readdirSync(`/proc/${pid}/task`).map((thread) => `/proc/${pid}/task/${thread}/schedstat`))
      .reduce((sum, file) => sum + Number.parseInt(readFileSync(file, "utf8"), 10), 0);
  const before = nanoseconds();
  await sleep(IDLE.ms);
  return (nanoseconds() - before) / 1e4 / IDLE.ms;
}

export async function idle(): Promise<Row[]> {
  const { broker, lead, worker, stop } = await startTeam();
  const { percent } = await samples(IDLE.rounds, { percent: () => cpuPercent([broker.pid, lead.pid, worker.pid]) });
  await stop();
  return [figureRow("CPU of two idle sessions and their broker", percent, "% of a core", 0.05)];
}

/** The workers are clients in this process. Each has a task of the lead's, and begins another tool every 10 s. */
export async function waiting(): Promise<Row[]> {
  const { model, broker, lead, stop } = await startTeam();
  const settings = loadSettings({ PI_CODING_AGENT_DIR: broker.paths.agentDir });
  const working = (): State => ({ kind: "working", tool: "bash", since: Date.now() });
  const workers = Array.from({ length: WORKERS }, (_, index) => {
    const profile = {
      name: `w${index}`,
      cwd: process.cwd(),
      model: "m",
      isAgent: true,
      isResting: false,
      state: working(),
    };
    const client: Client = new Client({
      settings,
      profile,
      keepAlive: false,
      events: { mail: ({ key }) => client.markRead(key) },
    });
    return client;
  });
  await Promise.all(workers.map((client) => client.call("list", {})));
  let turn = 0;
  const work = setInterval(() => workers[turn++ % WORKERS]?.update({ state: working() }), 10_000 / WORKERS);

  const promptToCall = async (calls: object[]): Promise<void> => {
    command(lead, { type: "prompt", message: "Go on." });
    const [reply] = await once(model, "request");
    reply({ tool_calls: calls.map((args, index) => call(index, args)) });
    await sleep(AFTERMATH_MS);
  };
  await promptToCall(workers.map(({ id }) => ({ action: "send", to: id, message: "Work." })));
  const rounds = await samples(WAIT_ROUNDS, {
    async waits() {
      await promptToCall([{ action: "wait", to: "*" }]);
      const percent = await cpuPercent([broker.pid, lead.pid]);
      const { session } = (await workers[0]?.call("peek", { to: "lead" })) ?? {};
      if (session?.state?.kind !== "waiting" || session.state.on.length !== WORKERS)
        throw new Error("The lead is not waiting.");
      command(lead, { type: "abort" });
      await sleep(AFTERMATH_MS);
      return percent;
    },
    rests: () => cpuPercent([broker.pid, lead.pid]),
  });
  clearInterval(work);
  await Promise.all(workers.map((client) => client.close()));
  await stop();
  const measure = `CPU of a lead and its broker during a wait on ${WORKERS} workers, against the lead being idle`;
  return [ratioRow(measure, [rounds.waits, rounds.rests], "% of a core", { atMost: 1.2 })];
}
