import { connect, type Socket } from "node:net";
import { errnoOf } from "../protocol/errors.ts";
import { proveAsClient } from "../protocol/proof.ts";
import { type Paths, privatePipe } from "./paths.ts";
import { isBroker, type Owner } from "./processes.ts";

const NOBODY_LISTENS = new Set<string | undefined>(["ENOENT", "ECONNREFUSED", "ENOTSOCK", "ECONNRESET"]);

/** Undefined if no broker is there, or it has no room for another connection yet. */
export async function connectToBroker(paths: Paths): Promise<Socket | undefined> {
  let socket: Socket | undefined;
  try {
    if (process.platform !== "win32") return await tryConnect(paths.socket);
    socket = await tryConnect(privatePipe(paths));
    if (socket) await proveAsClient(socket, paths.key);
    return socket;
  } catch (error) {
    socket?.destroy();
    // A broker that hangs up during the proof was just ending.
    if (errnoOf(error) === "EAGAIN" || errnoOf(error) === "E_PROTOCOL") return undefined;
    throw error;
  }
}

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
export function meansBusy(errno: string | undefined, platform: string, ownerRuns: () => boolean): boolean {
  const refusesWhenBusy = platform !== "linux" && platform !== "win32";
  return errno === "EAGAIN" || (errno === "ECONNREFUSED" && refusesWhenBusy && ownerRuns());
}

/** False only when it is certain that nothing listens. */
export function isListening(path: string, owner?: Owner): Promise<boolean> {
  return new Promise((resolve, reject) => {
    const socket = connect({ path }, () => resolve(socket.destroy() !== undefined));
    socket.on("error", (error) => {
      const errno = errnoOf(error);
      if (meansBusy(errno, process.platform, () => isBroker(owner))) resolve(true);
      else if (NOBODY_LISTENS.has(errno)) resolve(false);
      else reject(error);
    });
  });
}
