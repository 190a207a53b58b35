import { once } from "node:events";
import { existsSync, mkdirSync, readdirSync, renameSync, rmSync, statSync, writeFileSync } from "node:fs";
import { createServer } from "node:net";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { errnoOf } from "../../protocol/errors.ts";
import { isListening } from "../../system/sockets.ts";
import type { Listener } from "./listener.ts";

/** Relative to the working directory, which keeps the socket's path short wherever the folder is. */
const LOCK = "broker.lock";

/** Disk space kept back, so that the lock can be taken, and mail read, when the disk is full. */
const SPARE = { path: "broker.spare", bytes: 32 * 1024 };

/** Release 1.1.0 looks at its lock only every 10 ms, so whoever takes a deleted lock gives its holder time to notice. */
const NOTICE_MS = 50;
/** What a broker that ends in good order leaves in the lock, to show that the lock was not merely deleted. */
const RELEASED = "released";

export type Lock = Pick<Listener, "isHeld" | "release" | "isPredecessorGone">;

/**
 * Makes this process the only broker of `dir`, the working directory, or returns undefined if another one is.
 *
 * The lock is a folder holding one listening socket with a unique name. Renaming a folder onto it succeeds only
 * while it is empty or absent. A socket that refuses connections has no process behind it and never will again,
 * so anyone may delete it. That holds because only one machine uses a folder: see system/machine-folder.ts.
 * A pid is trusted only where a busy socket looks like a dead one.
 *
 * `onKnock` runs when another broker tries for the lock, which it does only if it found no public socket.
 */
export async function takeLock(dir: string, onKnock: () => void): Promise<Lock | undefined> {
  const token = `${process.pid}-${Math.random().toString(36).slice(2)}`;
  const claim = `${LOCK}.${token}`;
  makeRoomFor(claim);
  const server = createServer((socket) => {
    socket.destroy();
    onKnock();
  });
  let isPredecessorGone = false;
  try {
    await once(server.listen({ path: `./${claim}/${token}` }), "listening");
    while (!tryRename(claim)) {
      if (await hasLiveHolder()) {
        server.close();
        return undefined;
      }
      isPredecessorGone = true;
    }
  } finally {
    rmSync(claim, { recursive: true, force: true });
  }
  keepSpare();
  if (!isPredecessorGone && existsSync("journal.jsonl")) await sleep(NOTICE_MS);
  // By its full path, as the journal is. A folder that has been moved away is no longer the one that clients mean.
  const held = join(dir, LOCK, token);
  const isHeld = (): boolean => existsSync(held);
  const release = (): void => {
    if (existsSync(held)) renameSync(held, join(LOCK, RELEASED));
  };
  return { isPredecessorGone, isHeld, release };
}

function makeRoomFor(claim: string): void {
  try {
    mkdirSync(claim, { mode: 0o700 });
  } catch (error) {
    if (errnoOf(error) !== "ENOSPC" && errnoOf(error) !== "EDQUOT") throw error;
    rmSync(SPARE.path, { force: true });
    mkdirSync(claim, { mode: 0o700 });
  }
}

function keepSpare(): void {
  try {
    if (!statSync(SPARE.path, { throwIfNoEntry: false })?.size) writeFileSync(SPARE.path, Buffer.alloc(SPARE.bytes, 1));
  } catch {
    // The disk is full now. A later start tries again.
  }
}

function tryRename(claim: string): boolean {
  try {
    renameSync(claim, LOCK);
    return true;
  } catch (error) {
    const code = errnoOf(error);
    if (code === "ENOTEMPTY" || code === "EEXIST") return false;
    if (code !== "ENOTDIR") throw error;
    rmSync(LOCK, { force: true });
    return tryRename(claim);
  }
}

/** Clears away dead holders as it looks. */
async function hasLiveHolder(): Promise<boolean> {
  for (const name of readdirSync(LOCK)) {
    const path = `./${LOCK}/${name}`;
    const owner = { pid: Number.parseInt(name, 10), since: statSync(path, { throwIfNoEntry: false })?.mtimeMs ?? 0 };
    if (name !== RELEASED && (await isListening(path, owner))) return true;
    rmSync(join(LOCK, name), { recursive: true, force: true });
  }
  return false;
}
