import { accessSync, constants } from "node:fs";
import type { Socket } from "node:net";
import { setTimeout as sleep } from "node:timers/promises";
import { errnoOf, IntercomError, messageOf } from "../../protocol/errors.ts";
import { sandboxRefusal } from "../../system/agent-shell.ts";
import type { Settings } from "../../system/config.ts";
import { securePaths } from "../../system/paths.ts";
import { connectToBroker } from "../../system/sockets.ts";
import { Launch, silentBroker, unavailable } from "./launch.ts";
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
      const socket = await connectToBroker(paths);
      if (socket) return socket;
      signal.throwIfAborted();
      if (launch?.failure) throw launch.failure;
      accessSync(paths.dir, constants.W_OK);
      releaseLock ??= takeSpawnLock(paths.spawnLock);
      if (releaseLock && (!launch || (launch.hasEnded && waited > relaunchAt))) {
        launch = new Launch(settings);
        launchedAt ??= waited;
        relaunchAt = 2 * waited - launchedAt + RELAUNCH_MS;
      }
      await sleep(Math.min(100, 3 + waited / 20), undefined, { signal });
    }
    throw unavailable(`nothing came to listen on ${paths.socket}. See ${paths.log}, or run "pi-intercom doctor".`);
  } catch (error) {
    if (errnoOf(error) === "E_TIMEOUT") throw silentBroker(paths);
    if (error instanceof IntercomError) throw error;
    const readOnly = `${paths.dir} is on a read-only file system. Its mail is kept. Make it writable, or set PI_CODING_AGENT_DIR for a separate intercom.`;
    throw sandboxRefusal(error) ?? unavailable(errnoOf(error) === "EROFS" ? readOnly : messageOf(error), error);
  } finally {
    releaseLock?.();
  }
}
