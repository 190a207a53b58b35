import { once } from "node:events";
import { chmodSync, lstatSync, rmSync, symlinkSync } from "node:fs";
import { createServer } from "node:net";
import { join } from "node:path";
import type { Duplex } from "node:stream";
import { setTimeout as sleep } from "node:timers/promises";
import { errnoOf } from "../../protocol/errors.ts";
import { LIMITS } from "../../protocol/limits.ts";
import { type Paths, secureStandIn } from "../../system/paths.ts";
import { recordedPid } from "../../system/processes.ts";
import { isListening } from "../../system/sockets.ts";
import type { Claim } from "./listener.ts";
import { type Lock, takeLock } from "./lock.ts";
import { endIfOutdated } from "./upgrade.ts";

/** Relative to the working directory, so that it is one file however the folder's path is spelled, and however long. */
const SOCKET = "./broker.sock";
const LOCK_WAIT_S = 5;

export const unixSocket: Claim = async (paths, accept) => {
  let isOpen = false;
  let ownInode: number | undefined;
  const isOwn = (): boolean => ownInode !== undefined && lstatSync(SOCKET, { throwIfNoEntry: false })?.ino === ownInode;

  const open = async (): Promise<boolean> => {
    if (!isOwn()) ownInode = await listen(paths, accept);
    if (ownInode === undefined) return false;
    await linkShortPath(paths);
    isOpen = true;
    return true;
  };
  // Another broker tries for the lock only if it found no socket, so that is the moment to look at it.
  const lock = await lockOrYield(paths, () => void (isOpen && open().catch(() => undefined)));
  if (!lock || (await isServed(paths))) return undefined;

  const close = (): void => {
    if (isOwn()) rmSync(SOCKET, { force: true });
  };
  return { ...lock, open, close };
};

/** Undefined once another broker serves the socket. One that holds the lock without serving is starting or stopping. */
async function lockOrYield(paths: Paths, onKnock: () => void): Promise<Lock | undefined> {
  let isReplacing = false;
  for (
    const deadline = process.uptime() + LOCK_WAIT_S;
    process.uptime() < deadline;
    await sleep(isReplacing ? 2 : 25)
  ) {
    const lock = await takeLock(paths.dir, onKnock);
    if (lock) return lock;
    if (isReplacing || !(await isServed(paths))) continue;
    await linkShortPath(paths);
    isReplacing = await endIfOutdated(paths);
    if (!isReplacing) return undefined;
  }
  throw new Error(`Another broker holds ${paths.dir} but does not answer. Its pid is in ${paths.pid}; end it.`);
}

async function isServed(paths: Paths): Promise<boolean> {
  const owner = recordedPid(paths);
  return (await isListening(SOCKET, owner)) || (paths.socketDir !== paths.dir && isListening(paths.socket, owner));
}

/** Replaces a dead socket. Returns the new one's inode, or undefined if something else serves the path. */
async function listen(paths: Paths, accept: (stream: Duplex) => void): Promise<number | undefined> {
  if (await isListening(SOCKET, recordedPid(paths))) return undefined;
  rmSync(SOCKET, { force: true });
  // Half-open, so that a client that writes and then shuts its side still gets its answers.
  const server = createServer({ allowHalfOpen: true }, accept);
  try {
    await once(server.listen({ path: SOCKET, backlog: LIMITS.liveSessions }), "listening");
  } catch (error) {
    if (errnoOf(error) === "EADDRINUSE") return undefined;
    throw error;
  }
  chmodSync(SOCKET, 0o600);
  return lstatSync(SOCKET).ino;
}

/** Where this spelling of the folder is too long for a socket, its clients connect through a link with a short path. */
async function linkShortPath(paths: Paths): Promise<void> {
  if (paths.socketDir === paths.dir) return;
  const found = lstatSync(paths.socket, { throwIfNoEntry: false });
  if (found?.isSymbolicLink() || (found && (await isListening(paths.socket)))) return;
  secureStandIn(paths.socketDir);
  rmSync(paths.socket, { force: true });
  try {
    symlinkSync(join(paths.dir, SOCKET), paths.socket);
  } catch (error) {
    if (errnoOf(error) !== "EEXIST") throw error;
  }
}
