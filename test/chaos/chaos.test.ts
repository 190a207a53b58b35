import { expect, test } from "vitest";
import { runChaos } from "./chaos.ts";
import { Tally } from "./tally.ts";
import { tallyTasks } from "./team.ts";

test("a short chaos run loses, repeats and reorders nothing, and every ask and task ends", async () => {
  const faults = { brokerKills: 6, drops: 30, clientKills: 3, deletions: 3, pauses: 2, clockSteps: 3, agentKills: 2 };
  const report = await runChaos({ messages: 5000, clients: 6, faults, seed: 1 });
  expect(report).toMatchObject({ sent: 5000, faults, lost: 0, repeated: 0, reordered: 0, unendedAsks: 0 });
  expect([report.tasks > 0, report.unendedTasks, report.twiceEndedTasks]).toEqual([true, 0, 0]);
  // Only an ask can fail here, by meeting its target between two connections.
  expect(["E_TARGET_DISCONNECTED", "E_REFUSED"]).toEqual(expect.arrayContaining(Object.keys(report.failures)));
  expect(report.confirmed).toBeGreaterThanOrEqual(5000 - report.asks);
});

test("the tally notices a loss, a repeat and a swap", () => {
  const [tally, life] = [new Tally(), { id: 1, openAsks: new Set() }];
  for (const line of ["confirmed a.1/b/0", "got a.1/b/2", "got a.1/b/1", "got a.1/b/2"]) tally.add(life, line);
  expect([[...tally.missing], tally.report]).toMatchObject([["a.1/b/0"], { repeated: 1, reordered: 1 }]);
});

test("the tally notices a task that vanished, one that stayed open, and one that ended twice", () => {
  const log = "gave a\ngave b\ngave c\ngave d\nread 1 report b d\nread 2 notice c d\nread 3 notice c\n";
  expect(tallyTasks(log, ["b"])).toEqual({ tasks: 4, pauses: 0, unendedTasks: 2, twiceEndedTasks: 1 });
});
