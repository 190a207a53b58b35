import { rmSync, writeFileSync, writeSync } from "node:fs";
import type { Socket } from "node:net";
import { setTimeout as sleep } from "node:timers/promises";
import { messageOf } from "../protocol/errors.ts";
import { type Paths, resolvePaths, securePaths } from "../protocol/paths.ts";
import { isListening } from "../protocol/sockets.ts";
import { VERSION } from "../protocol/version.ts";
import { Broker } from "./broker.ts";
import { systemClock } from "./clock.ts";
import { Journal } from "./journal/journal.ts";
import { listen, removeSocket } from "./process/listen.ts";
import { type Lock, takeLock } from "./process/lock.ts";

const LOCK_CHECK_MS = 2000;
const LOCK_WAIT_MS = 5000;

async function serve(paths: Paths): Promise<void> {
  process.umask(0o077);
  securePaths(paths);
  process.chdir(paths.dir);

  let broker: Broker | undefined;
  const accept = (socket: Socket): void => broker?.accept(socket);
  const reopenSocket = (): void => {
    if (broker) listen(paths, accept).catch(die);
  };
  const lock = await lockOrYield(paths, reopenSocket);
  if (!lock || (await isListening(paths.socket))) process.exit(0);

  const open = (): Broker =>
    new Broker({ store: new Journal(paths.dir, systemClock), clock: systemClock, version: VERSION, onIdle: exit });
  const exit = (): void => {
    removeSocket(paths);
    broker?.stop();
    rmSync(paths.pid, { force: true });
    lock.release();
    process.exit(0);
  };

  // A journal that cannot be opened must fail before anyone can connect. On Windows the pipe is the lock, so it is first.
  if (process.platform !== "win32") broker = open();
  if (!(await listen(paths, accept))) process.exit(0);
  broker ??= open();
  writePid(paths);

  for (const signal of ["SIGINT", "SIGTERM", "SIGHUP"]) process.on(signal, exit);
  // Without its lock this broker owns nothing any more, so it touches nothing on its way out.
  setInterval(() => lock.isHeld() || process.exit(0), LOCK_CHECK_MS);
}

/** Undefined once another broker serves the socket. One that holds the lock without serving is starting or stopping. */
async function lockOrYield(paths: Paths, onKnock: () => void): Promise<Lock | undefined> {
  for (const deadline = Date.now() + LOCK_WAIT_MS; Date.now() < deadline; await sleep(25)) {
    const lock = await takeLock(onKnock);
    if (lock || (await isListening(paths.socket))) return lock;
  }
  throw new Error(`Another broker holds ${paths.dir} but does not answer. Its pid is in ${paths.pid}; end it.`);
}

function writePid(paths: Paths): void {
  try {
    writeFileSync(paths.pid, `${process.pid}\n`);
  } catch {
    // The file is only information, and a full disk must not stop mail from being read.
  }
}

/** Standard error is the log, whose last line the client that started this process shows as the cause. */
function die(error: unknown): never {
  writeSync(2, `${messageOf(error)}\n`);
  process.exit(1);
}

serve(resolvePaths()).catch(die);
