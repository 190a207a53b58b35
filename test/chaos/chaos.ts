import { closeSync, existsSync, openSync, readSync, rmSync } from "node:fs";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { ROOT } from "../support/hosts.ts";
import { until } from "../support/until.ts";
import { isAlive, killAndWait, World } from "../support/world.ts";
import { randomFrom } from "./random.mjs";
import { Tally } from "./tally.ts";

/** With no progress for this long, whatever is still missing is counted as lost or unended. */
const QUIET_MS = 30_000;
/** How far the traffic may run ahead of the faults that were planned for it. */
const LEAD = 500;
const HOUR = 3_600_000;
const RUNTIME_FILES = ["broker.sock", "broker.lock", "broker.pid", "broker.log", "broker.spare"];

/** One process of a client, and the log that it writes. */
class Life {
  openAsks = new Set();
  granted = 0;
  finished = 0;
  #rest = "";
  #buffer = Buffer.alloc(1 << 20);

  constructor(world, id, settings) {
    this.id = id;
    const log = world.file(join(world.home, `log-${id}`), "");
    this.fd = openSync(log, "r");
    const script = join(ROOT, "test/chaos/client.mjs");
    this.process = world.spawn(process.execPath, [script, JSON.stringify({ ...settings, life: id, log })]);
  }

  /** Returns how many lines were new. */
  readInto(tally) {
    let count = 0;
    for (let size = 1; size > 0; ) {
      size = readSync(this.fd, this.#buffer);
      const lines = (this.#rest + this.#buffer.toString("latin1", 0, size)).split("\n");
      this.#rest = lines.pop();
      for (const line of lines) tally.add(this, line);
      count += lines.length;
    }
    return count;
  }
}

/** Sends `messages` among client processes through the real broker, while doing each of `faults` so many times. */
export async function runChaos({ messages, clients: clientCount, faults: planned, seed }) {
  const world = new World();
  const random = randomFrom(seed);
  const tally = new Tally();
  const clockFile = world.file(join(world.home, "clock-offset"), "0");
  world.config({ brokerArgs: ["--require", join(ROOT, "test/chaos/clock.cjs")] });

  const names = Array.from({ length: clientCount }, (_, index) => `c${index}`);
  let births = 0;
  const start = (name) =>
    new Life(world, ++births, { name, peers: names.filter((other) => other !== name), seed: seed + births });
  const lives = names.map(start);
  const readLogs = () => lives.reduce((lines, life) => lines + life.readInto(tally), 0);
  const broker = () => until(() => [world.brokerPid].find((pid) => pid && isAlive(pid)));
  const signal = (pid, name) => isAlive(pid) && process.kill(pid, name);
  const ready = (index) => until(() => readLogs() >= 0 && lives[index].isReady);

  const FAULTS = {
    brokerKills: async () => killAndWait(await broker()),
    drops: async (index) => signal((await ready(index)) && lives[index].process.child.pid, "SIGUSR2"),
    async clientKills(index) {
      const life = lives[index];
      await ready(index);
      life.process.child.kill("SIGKILL");
      await life.process.done;
      life.readInto(tally);
      closeSync(life.fd);
      lives[index] = start(names[index]);
    },
    async pauses() {
      const pid = await broker();
      signal(pid, "SIGSTOP");
      await sleep(50 + random(400));
      signal(pid, "SIGCONT");
    },
    async clockSteps() {
      world.file(clockFile, String(random(12 * HOUR) - 6 * HOUR));
      signal(await broker(), "SIGUSR2");
    },
    async deletions() {
      const pid = await broker();
      // The journal is safe only while a broker has it open, so that is the one fault that comes alone.
      const doomed = random(3) === 0 ? ["journal.jsonl"] : RUNTIME_FILES.filter(() => random(2));
      for (const name of doomed) rmSync(join(world.paths.dir, name), { recursive: true, force: true });
      if (doomed.includes("broker.lock")) await until(() => !isAlive(pid));
      await until(() => existsSync(join(world.paths.dir, "journal.jsonl")));
    },
  };
  const done = Object.fromEntries(Object.keys(planned).map((kind) => [kind, 0]));
  const faults = Object.entries(planned)
    .flatMap(([kind, times]) =>
      Array.from({ length: times }, () => ({ kind, after: random(messages), victim: random(clientCount) })),
    )
    .sort((a, b) => b.after - a.after);

  try {
    for (const index of names.keys()) await ready(index);
    let fault;
    for (let quietSince = Date.now(); Date.now() - quietSince < QUIET_MS; await sleep(5)) {
      if (readLogs() > 0) quietSince = Date.now();
      const { sent } = tally.report;
      if (!fault && faults.at(-1)?.after <= sent) {
        const { kind, victim } = faults.pop();
        fault = FAULTS[kind](victim).then(() => {
          done[kind]++;
          [fault, quietSince] = [undefined, Date.now()];
        });
      }
      const outstanding = lives.reduce((sum, { granted, finished }) => sum + granted - finished, 0);
      const portion = Math.min(messages, (faults.at(-1)?.after ?? messages) + LEAD) - sent - outstanding;
      for (let [left, turn] = [portion, random(clientCount)]; left > 0; turn++) {
        const share = Math.min(left, Math.ceil(portion / clientCount));
        const life = lives[turn % clientCount];
        life.granted += share;
        life.process.child.stdin.write(`${share}\n`);
        left -= share;
      }
      if (sent >= messages && !fault && faults.length === 0 && tally.missing.size === 0) break;
    }
    await fault;
    const unendedAsks = lives.reduce((sum, { openAsks }) => sum + openAsks.size, 0);
    return {
      ...tally.report,
      faults: done,
      lost: tally.missing.size,
      unendedAsks,
      missing: [...tally.missing].slice(0, 5),
    };
  } finally {
    await world.close();
  }
}
