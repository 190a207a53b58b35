import { expect, test } from "vitest";
import { runChaos } from "./chaos.ts";

test("a short chaos run loses, repeats and reorders nothing, and every ask ends", async () => {
  const report = await runChaos({ messages: 5000, clients: 8, kills: 6, drops: 30, seed: 1 });
  expect(report).toMatchObject({ sent: 5000, kills: 6, drops: 30, lost: 0, repeated: 0, reordered: 0, unendedAsks: 0 });
  // Only an ask can fail here, by meeting its target between two connections.
  expect(["E_TARGET_DISCONNECTED", "E_REFUSED"]).toEqual(expect.arrayContaining(Object.keys(report.failures)));
  expect(report.confirmed).toBeGreaterThanOrEqual(5000 - report.asks);
});
