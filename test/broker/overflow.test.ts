import { existsSync, utimesSync } from "node:fs";
import { expect } from "vitest";
import { fitForModel } from "../../conversation/mail/budget.ts";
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
