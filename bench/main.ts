// Prints what a user feels, then the raw figures. Name measures to run only those: `npm run bench -- latency crowd`.
import { cpus, totalmem } from "node:os";
import { backlog, namesakes, nestedFrame } from "./backlog-measures.ts";
import {
  burst,
  crowd,
  latency,
  longHistory,
  longLife,
  memory,
  start,
  throughput,
  usedMemory,
} from "./broker-measures.ts";
import { calling, idle, reactions, waiting } from "./felt-measures.ts";
import { fileWarnings } from "./file-measures.ts";
import { hook } from "./hook-measures.ts";
import { fleet, nats, ssh } from "./machine-measures.ts";
import { overlay } from "./overlay-measures.ts";
import { piStart, requestSize } from "./pi-measures.ts";
import { format, HEADING } from "./rows.ts";
import { search } from "./search-measures.ts";

const MEASURES = {
  reactions,
  calling,
  idle,
  waiting,
  piStart,
  requestSize,
  fileWarnings,
  start,
  memory,
  usedMemory,
  latency,
  throughput,
  burst,
  search,
  crowd,
  longHistory,
  longLife,
  backlog,
  namesakes,
  nestedFrame,
  overlay,
  hook,
  ssh,
  nats,
  fleet,
};

/** These count bytes, which a busy machine does not change, so they run together. Each of the others runs alone. */
const UNTIMED = new Set([memory, usedMemory, requestSize, longLife, fleet]);

const wanted = process.argv.slice(2);
if (wanted.some((name) => !(name in MEASURES))) {
  console.error(`The measures are: ${Object.keys(MEASURES).join(", ")}.`);
  process.exit(1);
}

const machine = `${cpus().length} x ${cpus()[0]?.model}, ${Math.round(totalmem() / 2 ** 30)} GiB`;
console.log(`${machine}, ${process.platform}, Node ${process.versions.node}\n\n${HEADING}`);
const measures = Object.entries(MEASURES)
  .filter(([name]) => wanted.length === 0 || wanted.includes(name))
  .map(([, measure]) => measure);
const counted = await Promise.all(measures.map((measure) => (UNTIMED.has(measure) ? measure() : undefined)));
for (const [index, measure] of measures.entries()) {
  for (const row of counted[index] ?? (await measure())) console.log(format(row));
}
console.log(`\nTook ${Math.round(process.uptime())} s.`);
