// Says that a broker is being started. The npm package of the same name reads it too, and its broker has no other lock.
import { linkSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { errnoOf } from "../../protocol/errors.ts";
import { isAlive } from "../../system/processes.ts";

export const SPAWN_LOCK_STALE_MS = 10_000;

/** Returns a function that releases the lock, or undefined while another starter holds it. */
export function takeSpawnLock(path: string): (() => void) | undefined {
  const held = contentOf(path);
  const [pid = 0, time = 0] = held?.split("\n").map(Number) ?? [];
  if (isAlive(pid) && Math.abs(Date.now() - time) <= SPAWN_LOCK_STALE_MS) return undefined;
  if (held !== undefined) rmSync(path, { recursive: true, force: true });

  const content = `${process.pid}\n${Date.now()}\n`;
  const draft = `${path}.${process.pid}`;
  try {
    // An empty lock counts as stale, so it must appear with its content.
    writeFileSync(draft, content, { mode: 0o600 });
    linkSync(draft, path);
  } catch (error) {
    // On a full disk there is no room for the file, and mail must still be read.
    if (errnoOf(error) === "EEXIST") return undefined;
  } finally {
    rmSync(draft, { force: true });
  }
  return () => {
    if (contentOf(path) === content) rmSync(path, { force: true });
  };
}

function contentOf(path: string): string | undefined {
  try {
    return readFileSync(path, "utf8");
  } catch (error) {
    return errnoOf(error) === "ENOENT" ? undefined : "";
  }
}
