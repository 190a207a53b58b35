import { expect, test } from "vitest";
import { runChaos } from "../chaos/chaos.ts";
import { ELECTIONS_MS, STAGES } from "./stages.ts";

for (const [stage, faults, options = {}] of [
  ["ssh", { cuts: 2, linkKills: 2, brokerKills: 4, agentKills: 2 }],
  ["nats", { cuts: 2, linkKills: 2, brokerKills: 3, serverKills: 1, wipes: 1 }],
  ["cluster", { leaderKills: 1 }, { timeout: 2 * ELECTIONS_MS }],
]) {
  test(
    `a short chaos run over ${stage} loses, repeats and reorders nothing, and every ask and task ends`,
    options,
    async () => {
      const report = await runChaos({ messages: 8000, clients: 4, faults, seed: 1, makeStage: STAGES[stage] });
      expect(report).toMatchObject({ sent: 8000, faults, lost: 0, repeated: 0, reordered: 0, unendedAsks: 0 });
      expect([report.tasks > 0, report.unendedTasks, report.twiceEndedTasks]).toEqual([true, 0, 0]);
      expect(report.confirmed).toBeGreaterThanOrEqual(8000 - report.asks);
    },
  );
}
