import { connect, type Socket } from "node:net";
import { errnoOf } from "./errors.ts";

const NOBODY_LISTENS = new Set<string | undefined>(["ENOENT", "ECONNREFUSED", "ENOTSOCK", "ECONNRESET"]);

/** Connects to a local socket. Undefined means that nothing listens there; any other failure rejects. */
export function tryConnect(path: string): Promise<Socket | undefined> {
  return new Promise((resolve, reject) => {
    const socket = connect({ path }, () => resolve(socket));
    // Stays attached, so that an error before the caller adds its own listener is not an uncaught one.
    socket.on("error", (error) => (NOBODY_LISTENS.has(errnoOf(error)) ? resolve(undefined) : reject(error)));
  });
}

/** False only when it is certain that nothing listens: a full backlog still means a live server. */
export async function isListening(path: string): Promise<boolean> {
  try {
    const socket = await tryConnect(path);
    socket?.destroy();
    return socket !== undefined;
  } catch (error) {
    if (errnoOf(error) === "EAGAIN") return true;
    throw error;
  }
}
