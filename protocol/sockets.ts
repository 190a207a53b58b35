import { connect, type Socket } from "node:net";
import { uptime } from "node:os";
import { errnoOf } from "./errors.ts";
import { isAlive, type Owner } from "./processes.ts";

const NOBODY_LISTENS = new Set<string | undefined>(["ENOENT", "ECONNREFUSED", "ENOTSOCK", "ECONNRESET"]);

/** Connects to a local socket. Undefined means that nothing listens there; any other failure rejects. */
export function tryConnect(path: string): Promise<Socket | undefined> {
  return new Promise((resolve, reject) => {
    const socket = connect({ path }, () => resolve(socket));
    // Stays attached, so that an error before the caller adds its own listener is not an uncaught one.
    socket.on("error", (error) => (NOBODY_LISTENS.has(errnoOf(error)) ? resolve(undefined) : reject(error)));
  });
}

/**
 * Whether a failure to connect still means a live server. Linux reports a full backlog as such. macOS and the BSDs
 * refuse the connection, just as they do for a dead socket, so there it depends on whether the socket's owner runs.
 */
export function meansBusy(errno: string | undefined, platform: string, ownerRuns: boolean): boolean {
  return errno === "EAGAIN" || (errno === "ECONNREFUSED" && platform !== "linux" && platform !== "win32" && ownerRuns);
}

/** False only when it is certain that nothing listens. */
export function isListening(path: string, owner?: Owner): Promise<boolean> {
  return new Promise((resolve, reject) => {
    const socket = connect({ path }, () => resolve(socket.destroy() !== undefined));
    socket.on("error", (error) => {
      const errno = errnoOf(error);
      if (meansBusy(errno, process.platform, runs(owner))) resolve(true);
      else if (NOBODY_LISTENS.has(errno)) resolve(false);
      else reject(error);
    });
  });
}

/** An id from before the machine was started says nothing. */
function runs(owner: Owner | undefined): boolean {
  return !!owner && owner.pid !== process.pid && owner.since > Date.now() - uptime() * 1000 && isAlive(owner.pid);
}
