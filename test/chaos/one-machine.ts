import { existsSync, rmSync } from "node:fs";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { ROOT } from "../support/hosts.ts";
import { until } from "../support/until.ts";
import { isAlive, killAndWait, signal, World } from "../support/world.ts";

const HOUR = 3_600_000;
const RUNTIME_FILES = ["broker.sock", "broker.lock", "broker.pid", "broker.log", "broker.spare"];

export const brokerOf = (world) => until(() => [world.brokerPid].find((pid) => pid && isAlive(pid)));

/** The stage of a chaos run: where the clients are, and what can be done to the things between them. */
export function oneMachine(random) {
  const world = new World();
  const clockFile = world.file(join(world.paths.agentDir, "clock-offset"), "0");
  world.config({ brokerArgs: ["--require", join(ROOT, "test/chaos/clock.cjs")] });
  const broker = () => brokerOf(world);
  const faults = {
    brokerKills: async () => killAndWait(await broker()),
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
  return { worlds: [world], faults, close: () => world.close() };
}
