import { cpSync, mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { Duplex } from "node:stream";
import { test as base } from "vitest";
import { Broker } from "../../broker/broker.ts";
import { StateFiles } from "../../broker/channels/state-files.ts";
import { Journal } from "../../broker/journal/journal.ts";
import { Links } from "../../broker/machines/links.ts";
import { Person } from "../../broker/person/add-on.ts";
import { Starts } from "../../broker/starts/add-on.ts";
import { version1 } from "../../broker/version1/add-on.ts";
import { FOLDER, profile, RawClient } from "./raw-client.ts";

/** Limits so small that a few short messages are left in retired segments, as a large backlog is. */
export const TINY_SIZES = { busyGrowth: 1500, restingGrowth: 500, copied: 600, leastKept: 300 };

export class ManualClock {
  time = Date.now();
  #timers = new Set();

  now() {
    return this.time;
  }

  after(ms, callback) {
    const timer = { at: this.time + ms, callback };
    this.#timers.add(timer);
    return () => this.#timers.delete(timer);
  }

  /** Sets the clock, as an administrator does. Timers do not go by it. */
  step(ms) {
    this.time += ms;
    for (const timer of this.#timers) timer.at += ms;
  }

  advance(ms) {
    const end = this.time + ms;
    for (;;) {
      const [due] = [...this.#timers].filter(({ at }) => at <= end).sort((a, b) => a.at - b.at);
      if (!due) break;
      this.#timers.delete(due);
      this.time = due.at;
      due.callback();
    }
    this.time = end;
  }
}

/** Two connected streams. As with a socket, a write finishes only when the other end has room for it. */
export function streamPair() {
  const blocked = [undefined, undefined];
  const ends = [0, 1].map(
    (side) =>
      new Duplex({
        read() {
          const release = blocked[side];
          blocked[side] = undefined;
          release?.();
        },
        write(chunk, _, done) {
          if (ends[1 - side].push(chunk)) done();
          else blocked[1 - side] = done;
        },
        final(done) {
          ends[1 - side].push(null);
          done();
        },
        destroy(error, done) {
          setImmediate(() => ends[1 - side].destroy());
          done(error);
        },
      }),
  );
  return ends;
}

/** The broker's core with a real journal, but no socket, no process and no waiting. */
export class Core {
  idle = false;
  #root = mkdtempSync(join(tmpdir(), "ic-core-"));
  #generation = 0;
  #options;
  /** What the person's command has been run with, by every broker that this has started. */
  calls = [];
  config = { notifyTerminal: true, notifyCommand: ["record"] };
  #means = { config: () => this.config, command: { run: async (_, call) => void this.calls.push(call) } };

  constructor(seedFolder) {
    this.clock = new ManualClock();
    this.dir = join(this.#root, "0");
    cpSync(seedFolder ?? mkdtempSync(join(this.#root, "empty")), this.dir, { recursive: true });
  }

  /** The journal's `options` hold for later starts too. */
  start(options = this.#options) {
    this.#options = options;
    this.store = new Journal(this.dir, this.clock, options);
    const onIdle = () => {
      this.idle = true;
    };
    const onFailedWrite = () => this.start({ ...options, oneByOne: true });
    this.broker = new Broker({
      store: this.store,
      states: new StateFiles(this.dir),
      clock: this.clock,
      addOns: [version1, (hub) => new Links(hub), (hub) => new Person(hub, this.#means), (hub) => new Starts(hub)],
      build: { version: "test" },
      onIdle,
      onFailedWrite,
    });
    return this;
  }

  stop() {
    this.broker?.stop();
    this.broker = undefined;
  }

  /** The next broker gets only what was on disk at this instant, as after a kill. */
  crash(downMs = 0) {
    const survivor = join(this.#root, String(++this.#generation));
    cpSync(this.dir, survivor, { recursive: true, preserveTimestamps: true });
    this.stop();
    this.dir = survivor;
    this.clock.time += downMs;
    return this.start();
  }

  /** Lets time pass as it does for a broker's process, which checks on things once a second. */
  tick(seconds) {
    for (let second = 0; second < seconds; second++) {
      this.clock.advance(1000);
      this.broker.check();
    }
  }

  compact() {
    this.store.compact(this.broker.hub.ledger.snapshot(), false);
  }

  /** A new connection: the broker's end, and the client's. */
  open() {
    const ends = streamPair();
    this.broker.accept(ends[0]);
    return ends;
  }

  connect() {
    const [brokerEnd, clientEnd] = this.open();
    return Object.assign(new RawClient(clientEnd), { brokerEnd });
  }

  /** A current client whose id is its name, unless `fields` says otherwise. */
  async join(name, { cwd = FOLDER, ...fields } = {}) {
    const client = this.connect();
    const session = profile(name, { cwd });
    client.greeting = await client.register(name, { session, sessionId: name, features: ["mailbox-v1"], ...fields });
    return client;
  }

  async joinV1(name, fields) {
    const client = this.connect();
    await client.register(name, fields);
    return client;
  }

  close() {
    this.stop();
    rmSync(this.#root, { recursive: true });
  }
}

export const test = base.extend({
  // biome-ignore lint/correctness/noEmptyPattern: vitest finds a fixture's dependencies in this pattern
  core: async ({}, use) => {
    const core = new Core().start();
    await use(core);
    core.close();
  },
});
