import { closeSync, openSync, readSync } from "node:fs";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { ROOT } from "../support/hosts.ts";
import { until } from "../support/until.ts";
import { signal } from "../support/world.ts";
import { oneMachine } from "./one-machine.ts";
import { randomFrom } from "./random.mjs";
import { Tally } from "./tally.ts";
import { Team } from "./team.ts";

/** With no progress for this long, whatever is still missing is counted as lost or unended. */
const QUIET_MS = 30_000;
/** How far the traffic may run ahead of the faults that were planned for it. */
const LEAD = 500;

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

/**
 * Sends `messages` among client processes through real brokers, while doing each of `faults` so many times. Where the
 * stage has several machines, every message goes to another one.
 */
export async function runChaos({ messages, clients: clientCount, faults: planned, seed, makeStage = oneMachine }) {
  const random = randomFrom(seed);
  const tally = new Tally();
  const stage = await makeStage(random);

  const names = Array.from({ length: clientCount }, (_, index) => `c${index}`);
  const worldOf = (name) => stage.worlds[names.indexOf(name) % stage.worlds.length];
  const peersOf = (name) =>
    stage.worlds.length === 1
      ? names.filter((other) => other !== name)
      : names.flatMap((other) => (worldOf(other) === worldOf(name) ? [] : `${other}@${worldOf(other).name}`));
  let births = 0;
  const start = (name) => new Life(worldOf(name), ++births, { name, peers: peersOf(name), seed: seed + births });
  const lives = names.map(start);
  const team = new Team(stage.worlds, random);
  const readLogs = () => lives.reduce((lines, life) => lines + life.readInto(tally), 0);
  const ready = (index) => until(() => readLogs() >= 0 && lives[index].isReady);

  const FAULTS = {
    ...stage.faults,
    agentKills: () => team.kill(),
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
  };
  const done = Object.fromEntries(Object.keys(planned).map((kind) => [kind, 0]));
  const faults = Object.entries(planned)
    .flatMap(([kind, times]) =>
      Array.from({ length: times }, () => ({ kind, after: random(messages), victim: random(clientCount) })),
    )
    .sort((a, b) => b.after - a.after);

  try {
    for (const index of names.keys()) await ready(index);
    for (const name of names.slice(0, stage.worlds.length))
      for (const peer of peersOf(name)) await worldOf(name).sees(peer);
    for (const name of ["lead", team.address]) await stage.worlds[0].sees(name);
    let fault;
    let failure;
    for (let quietSince = Date.now(); Date.now() - quietSince < QUIET_MS; await sleep(5)) {
      if (failure) throw failure;
      // A fault has deadlines of its own, and can hold everything up while it lasts.
      if (readLogs() > 0 || fault) quietSince = Date.now();
      const { sent } = tally.report;
      if (!fault && faults.at(-1)?.after <= sent) {
        const { kind, victim } = faults.pop();
        fault = FAULTS[kind](victim).then(
          () => {
            done[kind]++;
            fault = undefined;
          },
          (error) => {
            failure = error;
          },
        );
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
    const unendedAsks = lives.reduce((sum, { openAsks }) => sum + openAsks.size, 0);
    return {
      ...tally.report,
      ...(await team.finish()),
      faults: done,
      lost: tally.missing.size,
      unendedAsks,
      missing: [...tally.missing].slice(0, 5),
    };
  } finally {
    team.close();
    await stage.close();
  }
}
