import { readlinkSync, realpathSync } from "node:fs";
import { MAILBOX_FEATURE } from "../../protocol/frames.ts";
import { encodeFrame, readFrame } from "../../protocol/framing.ts";
import type { BrokerInfo } from "../../protocol/requests.ts";
import { installedBuild, isOlderBuild } from "../../system/build.ts";
import type { Paths } from "../../system/paths.ts";
import { connectToBroker } from "../../system/sockets.ts";

const ANSWER_MS = 2000;

/**
 * Asks the running broker to stop if it is an older one. All that it has confirmed is stored, and its clients reconnect.
 * The newer broker does this, not its client, so that it is ready before any of those can start the old one again.
 */
export async function endIfOutdated(paths: Paths): Promise<boolean> {
  const info = await infoOfRunning(paths).catch(() => undefined);
  if (!info || !isOlderBuild(info, installedBuild()) || !isBrokerOf(paths, info.pid)) return false;
  return process.kill(info.pid, "SIGTERM");
}

async function infoOfRunning(paths: Paths): Promise<BrokerInfo | undefined> {
  const socket = await connectToBroker(paths);
  if (!socket) return undefined;
  try {
    const session = { cwd: "", model: "broker", pid: process.pid, startedAt: 0, lastActivity: 0 };
    socket.write(encodeFrame({ type: "register", session, features: [MAILBOX_FEATURE], observer: true }));
    const { features } = (await readFrame(socket, ANSWER_MS)) as { features?: string[] };
    if (!features?.includes(MAILBOX_FEATURE)) return undefined;
    socket.write(encodeFrame({ type: "request", requestId: "info", method: "info", params: {} }));
    return ((await readFrame(socket, ANSWER_MS)) as { result?: BrokerInfo }).result;
  } finally {
    socket.destroy();
  }
}

/** A broker in another container reports an id that means some other process here. Only Linux has that. */
function isBrokerOf({ dir }: Paths, pid: number): boolean {
  if (pid === process.pid || !Number.isInteger(pid) || pid <= 0) return false;
  try {
    return process.platform !== "linux" || readlinkSync(`/proc/${pid}/cwd`) === realpathSync(dir);
  } catch {
    return false;
  }
}
