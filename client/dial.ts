import { rmSync, statSync, writeFileSync } from "node:fs";
import type { Socket } from "node:net";
import { setTimeout as sleep } from "node:timers/promises";
import { errnoOf, IntercomError, messageOf } from "../protocol/errors.ts";
import { type Paths, privatePipe, securePaths } from "../protocol/paths.ts";
import { proveAsClient } from "../protocol/proof.ts";
import { tryConnect } from "../protocol/sockets.ts";
import type { Settings } from "./config.ts";
import { type Launch, launchBroker, silentBroker, unavailable } from "./launch.ts";

const START_TIMEOUT_MS = 10_000;
/** A broker can be killed as it starts, or give way to one that is about to leave. */
const RELAUNCH_MS = 200;
const SPAWN_LOCK_STALE_MS = 2000;

/** Connects to the broker, starting it if need be. Rejects with `E_BROKER_UNAVAILABLE` and the cause. */
export async function dial(settings: Settings, signal: AbortSignal): Promise<Socket> {
  const { paths } = settings;
  let launch: Launch | undefined;
  let relaunchAt = 0;
  let holdsLock = false;
  try {
    securePaths(paths);
    const startedAt = performance.now();
    for (let waited = 0; waited < START_TIMEOUT_MS; waited = performance.now() - startedAt) {
      const socket = await connectOnce(paths);
      if (socket) return socket;
      signal.throwIfAborted();
      const failure = launch?.failure();
      if (failure) throw failure;
      holdsLock ||= takeSpawnLock(paths.spawnLock);
      if (holdsLock && (!launch || (launch.ended() && waited > relaunchAt))) {
        launch = await launchBroker(settings);
        relaunchAt = 2 * waited + RELAUNCH_MS;
      }
      await sleep(Math.min(100, 3 + waited / 20), undefined, { signal });
    }
    throw unavailable(`nothing came to listen on ${paths.socket}. See ${paths.log}, or run "pi-intercom doctor".`);
  } catch (error) {
    throw error instanceof IntercomError ? error : unavailable(messageOf(error), error);
  } finally {
    if (holdsLock) rmSync(paths.spawnLock, { force: true });
  }
}

/** Undefined if no broker is there. */
export async function connectOnce(paths: Paths): Promise<Socket | undefined> {
  if (process.platform !== "win32") return tryConnect(paths.socket).catch(unlessBacklogFull);
  const pipe = await tryConnect(privatePipe(paths));
  if (!pipe) return undefined;
  try {
    await proveAsClient(pipe, paths.key);
    return pipe;
  } catch (error) {
    pipe.destroy();
    // A broker that hangs up here was just ending.
    if (errnoOf(error) === "E_PROTOCOL") return undefined;
    throw errnoOf(error) === "E_TIMEOUT" ? silentBroker(paths) : error;
  }
}

function unlessBacklogFull(error: unknown): undefined {
  if (errnoOf(error) !== "EAGAIN") throw error;
}

/** Only spares the machine twenty starts at once. The broker's own lock is what keeps it single. */
function takeSpawnLock(path: string): boolean {
  const held = statSync(path, { throwIfNoEntry: false });
  if (held && Math.abs(Date.now() - held.mtimeMs) < SPAWN_LOCK_STALE_MS) return false;
  if (held) rmSync(path, { recursive: true, force: true });
  try {
    writeFileSync(path, "", { flag: "wx", mode: 0o600 });
    return true;
  } catch (error) {
    // On a full disk there is no room for the file, and mail must still be read.
    return errnoOf(error) !== "EEXIST";
  }
}
