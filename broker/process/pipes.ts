import { once } from "node:events";
import { createServer, type Socket } from "node:net";
import { setTimeout as sleep } from "node:timers/promises";
import { errnoOf } from "../../protocol/errors.ts";
import { encodeFrame } from "../../protocol/framing.ts";
import { privatePipe } from "../../protocol/paths.ts";
import { isAlive, recordedPid } from "../../protocol/processes.ts";
import { proveAsBroker } from "../../protocol/proof.ts";
import type { Claim } from "./listener.ts";
import { endIfOutdated } from "./upgrade.ts";

/** How long a broker that has been ended is given to let go of its pipes. */
const HANDOVER = { tries: 1000, everyMs: 2 };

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
  const [pipe, admitProven] = [privatePipe(paths), (socket: Socket) => admit(socket, proveAsBroker(socket, paths.key))];
  let tries = 1;
  if (!(await listen(pipe, admitProven, tries))) {
    tries = HANDOVER.tries;
    if (!(await endIfOutdated(paths)) || !(await listen(pipe, admitProven, tries))) return undefined;
  }

  const error = `Other users can open this pipe, so it is closed to older clients. Update this one, or if nobody else uses this machine, set "trustPipe" to true in ${paths.config}.`;
  const admitOlder = (socket: Socket): void => {
    if (process.env.PI_INTERCOM_TRUST_PIPE === "1") admit(socket, undefined);
    else
      socket
        .on("error", () => socket.destroy())
        .resume()
        .end(encodeFrame({ type: "error", error, code: "E_UNSUPPORTED" }));
  };
  const isOwn = await listen(paths.socket, admitOlder, tries);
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
async function listen(path: string, onConnection: (socket: Socket) => void, tries: number): Promise<boolean> {
  try {
    await once(createServer({ allowHalfOpen: true }, onConnection).listen({ path }), "listening");
    return true;
  } catch (error) {
    if (errnoOf(error) !== "EADDRINUSE" && errnoOf(error) !== "EACCES") throw error;
    return tries > 1 && sleep(HANDOVER.everyMs).then(() => listen(path, onConnection, tries - 1));
  }
}
