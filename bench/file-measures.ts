import { once } from "node:events";
import { mkdirSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { NEW_PI, ROOT } from "../test/support/hosts.ts";
import { addModel, serveModel, startPi } from "./pi-measures.ts";
import { differenceRow, type Row } from "./rows.ts";
import { Server, scratch } from "./server.ts";
import { median, samples } from "./statistics.ts";

const WRITES = 100;
const TIMES = join(scratch, "times.json");

/** Times each tool call from inside pi, hooks included, and saves the times in µs. */
const STOPWATCH = `export default function (pi) {
  let began = 0;
  const times = [];
  pi.on("tool_execution_start", () => void (began = performance.now()));
  pi.on("tool_execution_end", () => void times.push(1000 * (performance.now() - began)));
  process.on("exit", () => require("node:fs").writeFileSync(${JSON.stringify(TIMES)}, JSON.stringify(times)));
}`;

/** A model that writes one new file at each step. */
function writeFiles(request: string): object {
  const done = request.split('"role":"tool"').length - 1;
  if (done === WRITES) return { content: "Done." };
  const write = { name: "write", arguments: JSON.stringify({ path: `src/${done}.ts`, content: "export {};\n" }) };
  return { tool_calls: [{ index: 0, id: `call-${done}`, type: "function", function: write }] };
}

/** The median time of a write, in one run of a real pi. */
async function timeWrites(modelPort: number, fileWarnings: boolean, teammates: number): Promise<number> {
  const broker = await Server.start("broker");
  const { paths } = broker;
  addModel(paths, modelPort);
  mkdirSync(dirname(paths.config), { recursive: true });
  writeFileSync(paths.config, JSON.stringify({ fileWarnings }));
  const others = Array.from({ length: teammates }, () => startPi(NEW_PI, paths, ["--mode", "rpc", "-e", ROOT]));
  for (const { stdin, stdout } of others) {
    stdin?.write('{"type":"get_state"}\n');
    await new Promise((resolve) =>
      stdout?.on("data", (chunk: Buffer) => chunk.includes("get_state") && resolve(chunk)),
    );
  }

  const stopwatch = join(scratch, "stopwatch.ts");
  writeFileSync(stopwatch, STOPWATCH);
  const pi = startPi(NEW_PI, paths, ["-e", ROOT, "-e", stopwatch, "-p", "Write."]);
  pi.stdin?.end();
  await once(pi, "exit");
  await Promise.all(others.map((other) => other.kill("SIGKILL") && once(other, "exit")));
  await broker.stop();
  const times: number[] = JSON.parse(readFileSync(TIMES, "utf8"));
  rmSync(TIMES);
  if (times.length !== WRITES) throw new Error(`pi made ${times.length} writes, not ${WRITES}.`);
  return median(times);
}

export async function fileWarnings(): Promise<Row[]> {
  const model = await serveModel(writeFiles);
  const { off, alone, inTeam } = await samples(5, {
    off: () => timeWrites(model.port, false, 0),
    alone: () => timeWrites(model.port, true, 0),
    inTeam: () => timeWrites(model.port, true, 2),
  });
  model.close();
  return [
    differenceRow("Added to a write by file warnings, in a team of three", [inTeam, off], "µs", 2000),
    differenceRow("The same for a session that is alone in its project", [alone, off], "µs", 200),
  ];
}
