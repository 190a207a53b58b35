import { once } from "node:events";
import { createServer, type Socket } from "node:net";
import { errnoOf } from "../../protocol/errors.ts";
import { encodeFrame } from "../../protocol/framing.ts";
import { privatePipe } from "../../protocol/paths.ts";
import { isAlive, recordedPid } from "../../protocol/processes.ts";
import { proveAsBroker } from "../../protocol/proof.ts";
import type { Claim } from "./listener.ts";

/**
 * On Windows. A named pipe has one owner and dies with it, so the private pipe is the lock as well. The version 1 pipe
 * is held too, which keeps the first release's broker out, but its clients can prove nothing about who they are.
 */
export const pipes: Claim = async (paths, accept) => {
  const { promise: opened, open } = gate();
  const admit = (socket: Socket, proof: Promise<void> | undefined): void => {
    socket.on("error", () => socket.destroy());
    Promise.all([proof, opened]).then(
      () => accept(socket),
      () => socket.destroy(),
    );
  };
  if (!(await listen(privatePipe(paths), (socket) => admit(socket, proveAsBroker(socket, paths.key)))))
    return undefined;

  const error = `Other users can open this pipe, so it is closed to older clients. Update this one, or if nobody else uses this machine, set "trustPipe" to true in ${paths.config}.`;
  const isOwn = await listen(paths.socket, (socket) => {
    if (process.env.PI_INTERCOM_TRUST_PIPE === "1") admit(socket, undefined);
    else
      socket
        .on("error", () => socket.destroy())
        .resume()
        .end(encodeFrame({ type: "error", error, code: "E_UNSUPPORTED" }));
  });
  // Otherwise the name is another user's, whose path comes out the same.
  const older = recordedPid(paths)?.pid;
  if (!isOwn && older && isAlive(older)) {
    throw new Error(
      `An older broker serves ${paths.dir}. Close its sessions, or end it with: taskkill /f /pid ${older}`,
    );
  }
  return { isPredecessorGone: true, isHeld: () => true, open, close: () => undefined, release: () => undefined };
};

/** Holds connections back until the journal has been read. */
function gate(): { promise: Promise<void>; open(): Promise<boolean> } {
  let release = (): void => undefined;
  const promise = new Promise<void>((resolve) => {
    release = resolve;
  });
  return {
    promise,
    async open() {
      release();
      return true;
    },
  };
}

/** False if the name is taken. */
async function listen(path: string, onConnection: (socket: Socket) => void): Promise<boolean> {
  try {
    await once(createServer({ allowHalfOpen: true }, onConnection).listen({ path }), "listening");
    return true;
  } catch (error) {
    if (errnoOf(error) === "EADDRINUSE" || errnoOf(error) === "EACCES") return false;
    throw error;
  }
}
