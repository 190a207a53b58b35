// `npm run chaos`, or `npm run chaos -- --long` for ten times as much of everything.
import { runChaos } from "./chaos.ts";

const scale = process.argv.includes("--long") ? 10 : 1;
const FAULTS = { brokerKills: 100, drops: 500, clientKills: 20, deletions: 20, pauses: 20, clockSteps: 20 };
const plan = {
  messages: 100_000 * scale,
  clients: 20,
  faults: Object.fromEntries(Object.entries(FAULTS).map(([kind, times]) => [kind, times * scale])),
  seed: Number(process.env.SEED ?? 1),
};
console.log(`Sending ${plan.messages} messages among ${plan.clients} client processes (seed ${plan.seed})…`);
const startedAt = Date.now();
const report = await runChaos(plan);
const { sent, confirmed, asks, answered, lost, repeated, reordered, unendedAsks, failures, faults } = report;

const listOf = (counts) =>
  Object.entries(counts)
    .map(([what, count]) => `${count} ${what}`)
    .join(", ") || "none";
console.log(`
In ${Math.round((Date.now() - startedAt) / 1000)} s: ${listOf(faults)}
Sent ${sent}, of which ${asks} asks (${answered} answered); confirmed ${confirmed}, answers included
Ended with an error: ${listOf(failures)}
Offered again because a client was killed before it acknowledged: ${report.offeredAgain}

lost          ${lost} ${report.missing.join(" ")}
repeated      ${repeated}
reordered     ${reordered}
unended asks  ${unendedAsks}`);
const isClean = lost + repeated + reordered + unendedAsks === 0 && sent >= plan.messages && !failures["wrong-answer"];
process.exit(isClean ? 0 : 1);
