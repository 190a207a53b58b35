import { execFile } from "node:child_process";
import { readFile } from "node:fs/promises";
import { promisify } from "node:util";

const MOST_GENERATIONS = 32;

/** This process and its ancestors, nearest first. On Windows only the parent is known. */
export async function lineage(): Promise<number[]> {
  const pids = [process.pid];
  for (let pid = process.ppid; pid > 1 && pids.length < MOST_GENERATIONS; pid = await parentOf(pid).catch(() => 0)) {
    pids.push(pid);
  }
  return pids;
}

async function parentOf(pid: number): Promise<number> {
  if (process.platform === "win32") return 0;
  if (process.platform === "linux") {
    return Number(/^PPid:\s*(\d+)/m.exec(await readFile(`/proc/${pid}/status`, "utf8"))?.[1]);
  }
  return Number((await promisify(execFile)("ps", ["-o", "ppid=", "-p", String(pid)])).stdout);
}
