import { once } from "node:events";
import { chmodSync, rmSync, statSync } from "node:fs";
import { createServer, type Socket } from "node:net";
import { errnoOf } from "../../protocol/errors.ts";
import { LIMITS } from "../../protocol/limits.ts";
import { type Paths, securePaths } from "../../protocol/paths.ts";
import { isListening } from "../../protocol/sockets.ts";

const isPipe = process.platform === "win32";
let ownInode: number | undefined;

/** Opens the public socket, replacing a dead one. False if something else serves it. The caller holds the lock. */
export async function listen(paths: Paths, accept: (socket: Socket) => void): Promise<boolean> {
  securePaths(paths);
  if (await isListening(paths.socket)) return false;
  if (!isPipe) rmSync(paths.socket, { force: true });
  // Half-open, so that a client that writes and then shuts its side still gets its answers.
  const server = createServer({ allowHalfOpen: true }, accept);
  try {
    await once(server.listen({ path: paths.socket, backlog: LIMITS.liveSessions }), "listening");
  } catch (error) {
    if (errnoOf(error) === "EADDRINUSE") return false;
    throw error;
  }
  if (!isPipe) {
    chmodSync(paths.socket, 0o600);
    ownInode = statSync(paths.socket).ino;
  }
  return true;
}

/** Leaves alone a socket that something else has put in the place of this broker's. */
export function removeSocket({ socket }: Paths): void {
  if (!isPipe && statSync(socket, { throwIfNoEntry: false })?.ino === ownInode) rmSync(socket, { force: true });
}
