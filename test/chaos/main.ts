// `npm run chaos`. Add `-- --long` for ten times as much of everything, or `-- ssh`, `-- nats` or `-- cluster` to send
// between two machines.
import { FAULTS, STAGES } from "../machines/stages.ts";
import { runChaos } from "./chaos.ts";

const ON_ONE_MACHINE = { brokerKills: 100, drops: 500, clientKills: 20, deletions: 20, pauses: 20, clockSteps: 20 };
const AGENT_KILLS = 15;
const scale = process.argv.includes("--long") ? 10 : 1;
const stage = process.argv.find((word) => word in STAGES);
const plan = {
  messages: 100_000 * scale,
  clients: stage ? 10 : 20,
  faults: Object.fromEntries(
    Object.entries({ ...(FAULTS[stage] ?? ON_ONE_MACHINE), agentKills: AGENT_KILLS }).map(([kind, times]) => [
      kind,
      times * scale,
    ]),
  ),
  seed: Number(process.env.SEED ?? 1),
  makeStage: STAGES[stage],
};
console.log(`Sending ${plan.messages} messages among ${plan.clients} client processes (seed ${plan.seed})…`);
const startedAt = Date.now();
const report = await runChaos(plan);
const { sent, confirmed, asks, answered, lost, repeated, reordered, unendedAsks, failures, faults } = report;
const { tasks, pauses, unendedTasks, twiceEndedTasks } = report;

const listOf = (counts) =>
  Object.entries(counts)
    .map(([what, count]) => `${count} ${what}`)
    .join(", ") || "none";
console.log(`
In ${Math.round((Date.now() - startedAt) / 1000)} s: ${listOf(faults)}
Sent ${sent}, of which ${asks} asks (${answered} answered); confirmed ${confirmed}, answers included
A lead gave a worker ${tasks} tasks meanwhile, and was told of ${pauses} pauses
Ended with an error: ${listOf(failures)}
Offered again because a client was killed before it acknowledged: ${report.offeredAgain}

lost               ${lost} ${report.missing.join(" ")}
repeated           ${repeated}
reordered          ${reordered}
unended asks       ${unendedAsks}
unended tasks      ${unendedTasks}
tasks ended twice  ${twiceEndedTasks}`);
const faulty = lost + repeated + reordered + unendedAsks + unendedTasks + twiceEndedTasks;
const isClean = faulty === 0 && sent >= plan.messages && tasks > 0 && !failures["wrong-answer"];
process.exit(isClean ? 0 : 1);
