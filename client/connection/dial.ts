import type { Socket } from "node:net";
import { setTimeout as sleep } from "node:timers/promises";
import { errnoOf, IntercomError, messageOf } from "../../protocol/errors.ts";
import { type Paths, privatePipe, securePaths } from "../../protocol/paths.ts";
import { proveAsClient } from "../../protocol/proof.ts";
import { tryConnect } from "../../protocol/sockets.ts";
import { sandboxRefusal } from "../agent-shell.ts";
import type { Settings } from "../config.ts";
import { type Launch, launchBroker, silentBroker, unavailable } from "./launch.ts";
import { SPAWN_LOCK_STALE_MS, takeSpawnLock } from "./spawn-lock.ts";

const START_TIMEOUT_MS = 10_000;
/** A broker can be killed as it starts, or give way to one that is about to leave. */
const RELAUNCH_MS = 200;

/** Connects to the broker, starting it if need be. Rejects with `E_BROKER_UNAVAILABLE` and the cause. */
export async function dial(settings: Settings, signal: AbortSignal): Promise<Socket> {
  const { paths } = settings;
  let launch: Launch | undefined;
  let relaunchAt = 0;
  let releaseLock: (() => void) | undefined;
  let launchedAt: number | undefined;
  try {
    securePaths(paths);
    const startedAt = performance.now();
    for (
      let waited = 0;
      waited < (launchedAt ?? SPAWN_LOCK_STALE_MS) + START_TIMEOUT_MS;
      waited = performance.now() - startedAt
    ) {
      const socket = await connectOnce(paths);
      if (socket) return socket;
      signal.throwIfAborted();
      const failure = launch?.failure();
      if (failure) throw failure;
      releaseLock ??= takeSpawnLock(paths.spawnLock);
      if (releaseLock && (!launch || (launch.ended() && waited > relaunchAt))) {
        launch = await launchBroker(settings);
        launchedAt ??= waited;
        relaunchAt = 2 * waited - launchedAt + RELAUNCH_MS;
      }
      await sleep(Math.min(100, 3 + waited / 20), undefined, { signal });
    }
    throw unavailable(`nothing came to listen on ${paths.socket}. See ${paths.log}, or run "pi-intercom doctor".`);
  } catch (error) {
    throw error instanceof IntercomError ? error : (sandboxRefusal(error) ?? unavailable(messageOf(error), error));
  } finally {
    releaseLock?.();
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
