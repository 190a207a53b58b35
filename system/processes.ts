import { spawnSync } from "node:child_process";
import { readFileSync, statSync } from "node:fs";
import { uptime } from "node:os";
import { errnoOf } from "../protocol/errors.ts";
import { orUndefined } from "../util/or-undefined.ts";

/** What a broker exits with when it has run and failed. Any other failure is that of a runtime that cannot run it. */
export const BROKER_FAILED = 70;

/** What a shell exits with when it finds no such command. */
export const NOT_FOUND = 127;

/** Whether a process has this id. It may belong to another program, since ids are used again. */
export function isAlive(pid: number): boolean {
  if (!Number.isInteger(pid) || pid <= 0) return false;
  try {
    return process.kill(pid, 0);
  } catch (error) {
    return errnoOf(error) === "EPERM";
  }
}

/** A process, and a time at which it was known to run. */
export interface Owner {
  pid: number;
  since: number;
}

/** As `isAlive`, but false after a reboot, which gives the same ids to other programs, and on Linux for a zombie. */
export function mayStillRun({ pid, since }: Owner): boolean {
  if (since < Date.now() - uptime() * 1000 || !isAlive(pid)) return false;
  return !/\) Z [^)]*$/.test(orUndefined(() => readFileSync(`/proc/${pid}/stat`, "utf8")) ?? "");
}

/** False if it is known to have ended, although its id may still answer: as a zombie, or for another program. */
export function isBroker(owner: Owner | undefined): boolean {
  if (!owner || owner.pid === process.pid || !mayStillRun(owner)) return false;
  const { status, stdout } = spawnSync("ps", ["-ww", "-o", "args=", "-p", String(owner.pid)], { encoding: "utf8" });
  return status !== 0 || /\bbroker\.c?[jt]s\b/.test(stdout);
}

export function recordedPid({ pid: path }: { pid: string }): Owner | undefined {
  try {
    const pid = Number(readFileSync(path, "utf8"));
    return pid > 0 ? { pid, since: statSync(path).mtimeMs } : undefined;
  } catch {
    return undefined;
  }
}
