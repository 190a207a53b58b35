import fs from "node:fs";
import { syncBuiltinESMExports } from "node:module";
import { expect, test } from "vitest";
import { Core, TINY_SIZES } from "../support/core.ts";
import { message, profile } from "../support/raw-client.ts";
import { until } from "../support/until.ts";

const CALLS = ["exists", "stat", "fstat", "open", "read", "write", "rename", "mkdir", "readdir", "rm", "ftruncate"];
const SYNCS = ["fsync", "fdatasync"];

/** Runs `work` on a disk whose calls fail where `fails` says, by their number. Returns how many there were. */
async function onFailingDisk(fails, work) {
  const real = { ...fs };
  let count = 0;
  for (const name of [...CALLS, ...SYNCS].map((call) => `${call}Sync`)) {
    fs[name] = (...args) => {
      // Nothing here cuts the power, so a sync that succeeds need not take its time.
      if (!fails(++count)) return name.includes("sync") ? undefined : real[name](...args);
      if (name === "existsSync") return false;
      throw Object.assign(new Error(`EIO: ${name}`), { code: "EIO" });
    };
  }
  syncBuiltinESMExports();
  try {
    await work();
    return count;
  } finally {
    for (const call of [...CALLS, ...SYNCS]) fs[`${call}Sync`] = real[`${call}Sync`];
    syncBuiltinESMExports();
  }
}

/** A broker that throws has died, and the next client starts another. */
class MortalCore extends Core {
  start() {
    this.broker = undefined;
    this.attempt(() => super.start({ sizes: TINY_SIZES }));
    return this;
  }

  attempt(work) {
    try {
      work();
    } catch {
      this.broker?.halt();
      this.broker = undefined;
    }
  }

  /** Resolves with the broker's response, or with undefined if it died first. */
  async send(id, bytes) {
    if (!this.broker) this.start();
    if (!this.broker) return undefined;
    const client = this.connect();
    client.write({ type: "register", session: profile("a"), sessionId: "a", instance: "a", features: ["mailbox-v1"] });
    const params = { to: "away", message: message(id, "x".repeat(bytes)) };
    client.write({ type: "request", requestId: id, method: "send", params });
    const response = () => client.frames.find(({ type }) => type === "response");
    await until(() => response() || client.closed, undefined, 0);
    return response();
  }
}

/** Large and small mail, compactions and a restart. Then a kill, and a healthy disk. */
async function play(fails) {
  const core = new MortalCore().start();
  await (await core.join("away")).hangUp({ type: "unregister" });
  const outcomes = { before: await core.send("before", 400) };
  const calls = await onFailingDisk(fails, async () => {
    for (const [round, bytes] of [400, 70_000, 400].entries()) {
      outcomes[`m${round}`] = await core.send(`m${round}`, bytes);
      core.attempt(() => core.compact());
      outcomes[`n${round}`] = await core.send(`n${round}`, 10);
      if (round === 1) core.attempt(() => core.stop());
    }
  });
  core.crash();
  const reader = await core.join("away");
  for (let known = -1; known < reader.mail.length; await reader.request("list")) known = reader.mail.length;
  const arrived = reader.mail.map((frame) => frame.message.id);
  core.close();
  const wrong = Object.entries(outcomes).filter(([id, response]) => {
    const times = arrived.filter((each) => each === id).length;
    return !(response ? [response.error ? 0 : 1] : [0, 1]).includes(times);
  });
  return { calls, arrived, wrong: wrong.map(([id]) => id) };
}

test.for([
  ["once", (n) => (call) => call === n],
  ["twice in a row", (n) => (call) => call === n || call === n + 1],
  ["for a while", (n) => (call) => call >= n && call < n + 8],
  ["from then on", (n) => (call) => call >= n],
])("whichever file call fails %s, confirmed mail arrives once, and refused mail never", async ([, failing]) => {
  const healthy = await play(() => false);
  expect([healthy.arrived.length, healthy.calls > 50]).toEqual([7, true]);
  const faults = [];
  for (let n = 1; n <= healthy.calls; n++) {
    const { wrong } = await play(failing(n));
    if (wrong.length > 0) faults.push(`call ${n}: ${wrong}`);
  }
  expect(faults).toEqual([]);
});

test("the header names format 2 from the first linked machine on", async () => {
  const core = new Core().start();
  const format = () => JSON.parse(fs.readFileSync(`${core.dir}/journal.jsonl`, "utf8").split("\n")[0]).version;
  const [before, link] = [format(), core.connect()];
  link.write({ type: "link", machine: "far" });
  await link.next("link_accepted");
  expect([before, format()]).toEqual([1, 2]);
  core.close();
});
