import { existsSync, mkdirSync, utimesSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect } from "vitest";
import { overflowSweeper } from "../../broker/overflow.ts";
import { fitForModel } from "../../conversation/mail/budget.ts";
import { test as coreTest } from "../support/core.ts";
import { message } from "../support/raw-client.ts";
import { test } from "../support/test.ts";

test.for([
  { historyDays: 0, hours: 24 },
  { historyDays: 30, hours: 7 * 24 },
])(
  "with historyDays $historyDays, mail that was too long for a model is kept for $hours hours",
  async (row, { world }) => {
    world.config({ historyDays: row.historyDays });
    const passages = [{ before: "", body: "x".repeat(60_000), after: "" }];
    const save = () => /Read all of it in (\S+)/.exec(fitForModel(passages, world.paths.overflow))[1];
    const files = [save(), save()];
    for (const [index, hours] of [row.hours - 1, row.hours + 1].entries()) {
      const time = new Date(Date.now() - hours * 3_600_000);
      utimesSync(files[index], time, time);
    }
    await (await world.client("a")).call("info", {});
    expect(files.map(existsSync)).toEqual([true, false]);
  },
);

const DAY = 86_400_000;

/** Returns a function that saves a file at the broker's present time. */
function withOverflow(core) {
  const dir = join(core.dir, "overflow");
  mkdirSync(dir);
  core.broker.hub.addOns.push(overflowSweeper(core.broker.hub, dir));
  return () => {
    const [path, time] = [join(dir, crypto.randomUUID()), new Date(core.clock.now())];
    writeFileSync(path, "");
    utimesSync(path, time, time);
    return path;
  };
}

coreTest("a file outlasts its time while its task is open", async ({ core }) => {
  const save = withOverflow(core);
  const [lead, worker] = [await core.join("lead", { historyDays: 0 }), await core.join("worker")];
  const earlier = save();
  core.clock.advance(1000);
  await lead.request("send", { to: "worker", message: message("t", "Work.", { kind: "task" }) });
  await worker.readAll();
  core.clock.advance(1000);
  const files = [earlier, save()];
  core.clock.advance(2 * DAY);
  expect(files.map(existsSync)).toEqual([false, true]);
  await worker.request("send", { to: "lead", message: message("r", "Done.", { kind: "result" }) });
  core.clock.advance(60_000);
  expect(files.map(existsSync)).toEqual([false, false]);
});

coreTest("a file outlasts its time while a session waits out a usage limit", async ({ core }) => {
  const save = withOverflow(core);
  const reader = await core.join("reader", { historyDays: 0 });
  const become = (state) => {
    reader.write({ type: "presence", state: { ...state, since: core.clock.now() } });
    return reader.request("info");
  };
  const given = save();
  core.clock.advance(1000);
  await become({ kind: "held-up", by: "limit" });
  core.clock.advance(1000);
  const files = [given, save()];
  core.clock.advance(2 * DAY);
  expect(files.map(existsSync)).toEqual([true, false]);
  await become({ kind: "idle" });
  core.clock.advance(60_000);
  expect(files.map(existsSync)).toEqual([false, false]);
});
