import { runChaos } from "./chaos.ts";

const plan = { messages: 100_000, clients: 20, kills: 100, drops: 500, seed: Number(process.env.SEED ?? 1) };
console.log(`Sending ${plan.messages} messages among ${plan.clients} clients (seed ${plan.seed})…`);
const startedAt = Date.now();
const report = await runChaos(plan);
const { sent, confirmed, asks, answered, kills, drops, lost, repeated, reordered, unendedAsks, failures } = report;

const refusals = Object.entries(failures).map(([code, count]) => `${count} ${code}`);
console.log(`
In ${Math.round((Date.now() - startedAt) / 1000)} s: ${kills} broker kills, ${drops} dropped connections
Sent ${sent}, of which ${asks} asks (${answered} answered); confirmed ${confirmed}, answers included
Ended with an error: ${refusals.join(", ") || "none"}

lost          ${lost}
repeated      ${repeated}
reordered     ${reordered}
unended asks  ${unendedAsks}`);
process.exit(
  lost + repeated + reordered + unendedAsks === 0 && sent === plan.messages && !failures["wrong answer"] ? 0 : 1,
);
