import { readFileSync, statSync } from "node:fs";
import { errnoOf } from "./errors.ts";
import type { Paths } from "./paths.ts";

/** Whether a process has this id. It may belong to another program, since ids are used again. */
export function isAlive(pid: number): boolean {
  if (!Number.isInteger(pid) || pid <= 0) return false;
  try {
    return process.kill(pid, 0);
  } catch (error) {
    return errnoOf(error) === "EPERM";
  }
}

/** A process that a file names, and when that file was written. */
export interface Owner {
  pid: number;
  since: number;
}

export function recordedPid({ pid: path }: Pick<Paths, "pid">): Owner | undefined {
  try {
    const pid = Number(readFileSync(path, "utf8"));
    return pid > 0 ? { pid, since: statSync(path).mtimeMs } : undefined;
  } catch {
    return undefined;
  }
}
