import { spawnSync } from "node:child_process";
import { readFileSync } from "node:fs";
import { orUndefined } from "../../util/or-undefined.ts";

/** Those of `pids` that a signal has stopped, as Ctrl+Z does. Windows has no such signal. */
export function suspendedAmong(pids: number[], platform: string = process.platform): Set<number> {
  if (pids.length === 0 || platform === "win32") return new Set();
  if (platform === "linux") return new Set(pids.filter(isStoppedInProc));
  const { stdout } = spawnSync("ps", ["-A", "-o", "pid=", "-o", "state="], { encoding: "utf8", timeout: 1000 });
  const stopped = [...(stdout ?? "").matchAll(/(\d+) +T/g)].map(([, pid]) => Number(pid));
  return new Set(stopped.filter((pid) => pids.includes(pid)));
}

function isStoppedInProc(pid: number): boolean {
  // The state follows the program's name, which is in brackets and may hold some itself.
  return /\) T [^)]*$/.test(orUndefined(() => readFileSync(`/proc/${pid}/stat`, "latin1")) ?? "");
}
