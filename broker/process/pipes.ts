import { EventEmitter, once } from "node:events";
import { constants, openSync } from "node:fs";
import { createServer, type Socket } from "node:net";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { errnoOf } from "../../protocol/errors.ts";
import { encodeFrame } from "../../protocol/framing.ts";
import { proveAsBroker } from "../../protocol/proof.ts";
import { type Paths, privatePipe } from "../../system/paths.ts";
import { isAlive, recordedPid } from "../../system/processes.ts";
import { isListening } from "../../system/sockets.ts";
import type { Claim } from "./listener.ts";
import { endIfOutdated } from "./upgrade.ts";

/** How long a broker that has been ended is given to let go. */
const HANDOVER_MS = 2000;
/** libuv's flag for a file that nobody else can open meanwhile. Node has no name for it. */
const UV_FS_O_EXLOCK = 0x1000_0000;

/**
 * On Windows. A named pipe has one owner and dies with it, so the private pipe is the lock as well. Wine lets a pipe
 * have several owners, so a file is locked too. The version 1 pipe keeps the first release's broker out, but its
 * clients can prove nothing about who they are.
 */
export const pipes: Claim = async (paths, accept) => {
  // Connections are held back until the journal has been read.
  const gate = new EventEmitter();
  const opened = once(gate, "open");
  const open = async (): Promise<boolean> => {
    gate.emit("open");
    return true;
  };
  const admit = (socket: Socket, proof: Promise<void> | undefined): void => {
    socket.on("error", () => socket.destroy());
    Promise.all([proof, opened]).then(
      () => accept(socket),
      () => socket.destroy(),
    );
  };
  const pipe = privatePipe(paths);
  let isLocked = false;
  const take = async (): Promise<boolean> => {
    if (await isListening(pipe)) return false;
    isLocked ||= lockFile(paths);
    return isLocked && listen(pipe, (socket) => admit(socket, proveAsBroker(socket, paths.key)));
  };
  const isReplacing = !(await take());
  if (isReplacing && !((await endIfOutdated(paths)) && (await soon(take)))) return undefined;

  const error = `Other users can open this pipe, so it is closed to older clients. Update this one, or if nobody else uses this machine, set "trustPipe" to true in ${paths.config}.`;
  const admitOlder = (socket: Socket): void => {
    if (process.env.PI_INTERCOM_TRUST_PIPE === "1") admit(socket, undefined);
    else
      socket
        .on("error", () => socket.destroy())
        .resume()
        .end(encodeFrame({ type: "error", error, code: "E_UNSUPPORTED" }));
  };
  const takeOlder = (): Promise<boolean> => listen(paths.socket, admitOlder);
  const isOwn = await (isReplacing ? soon(takeOlder) : takeOlder());
  // Otherwise the name is another user's, whose path comes out the same.
  const older = recordedPid(paths)?.pid;
  if (!isOwn && older && isAlive(older)) {
    throw new Error(
      `An older broker serves ${paths.dir}. Close its sessions, or end it with: taskkill /f /pid ${older}`,
    );
  }
  return { isPredecessorGone: true, isHeld: () => true, open, close: () => undefined, release: () => undefined };
};

/** False if another process has the lock. It lasts until this one ends. */
function lockFile({ dir }: Paths): boolean {
  try {
    openSync(join(dir, "broker.held"), constants.O_RDWR | constants.O_CREAT | UV_FS_O_EXLOCK);
    return true;
  } catch (error) {
    if (errnoOf(error) === "EBUSY") return false;
    throw error;
  }
}

async function soon(attempt: () => Promise<boolean>): Promise<boolean> {
  for (const deadline = performance.now() + HANDOVER_MS; performance.now() < deadline; await sleep(2))
    if (await attempt()) return true;
  return false;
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
