import { spawnSync } from "node:child_process";
import { readFileSync, statSync } from "node:fs";
import { uptime } from "node:os";
import { errnoOf } from "../protocol/errors.ts";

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

/** A process that a file names, and when that file was written. */
export interface Owner {
  pid: number;
  since: number;
}

/** False if it is known to have ended, although its id may still answer: as a zombie, or for another program. */
export function isBroker(owner: Owner | undefined): boolean {
  const bootedAt = Date.now() - uptime() * 1000;
  if (!owner || owner.pid === process.pid || owner.since < bootedAt || !isAlive(owner.pid)) return false;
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
