// Closing sessions: by the person, or by the lead that started them.

import { setTimeout as sleep } from "node:timers/promises";
import type { Address } from "../protocol/addresses.ts";
import { groupOf } from "../protocol/addresses.ts";
import { IntercomError } from "../protocol/errors.ts";
import { STARTS_FEATURE } from "../protocol/frames.ts";
import type { Closed } from "../protocol/launch.ts";
import { displayName } from "../protocol/names.ts";
import { mayStillRun } from "../system/processes.ts";
import { projectOf } from "../system/project.ts";
import { count } from "../util/text.ts";
import type { Client } from "./client.ts";
import { closePane } from "./panes/start-session.ts";
import { untilOutlook } from "./wait.ts";

const LEAVE_MS = 3000;
const EXIT = { everyMs: 20, times: 100 };

/** Resolves once each has ended. A group means the sessions that were started: by this lead, or for the person, in this project. */
export async function closeSessions(client: Client, address: Address, asLead: boolean): Promise<Closed[]> {
  client.require(STARTS_FEATURE, "close a session");
  const closed = await client.call("close", {
    ...(!groupOf(address.to) && address),
    asLead,
    project: projectOf(client.self),
  });
  const running = closed.filter(({ wasRunning, session }) => wasRunning && session.id !== client.id);
  const hasEnded = await Promise.all(running.map((each) => untilEnded(client, each)));
  const names = running.filter((_, index) => !hasEnded[index]).map(({ session }) => displayName(session));
  if (names.length === 0) return closed;
  throw new IntercomError(
    "E_TIMEOUT",
    `${names.join(", ")} did not end, though any tasks there are cancelled. See to that in its own terminal.`,
  );
}

export function describeClosed(closed: Closed[]): string {
  const lines = closed.map(({ session, wasRunning, cancelled }) => {
    const tasks = cancelled > 0 ? ` Cancelled ${count(cancelled, "open task")} there.` : "";
    return `${wasRunning ? `Closed ${displayName(session)}` : `${displayName(session)} was not running`}.${tasks}`;
  });
  return lines.join("\n") || "No started session is running.";
}

/** Whether the session has ended, after it was told to close. */
async function untilEnded(client: Client, closed: Closed): Promise<boolean> {
  const hasObeyed = closed.hasJoined && (await hasLeft(client, closed));
  if (!hasObeyed) return endByForce(client, closed);
  await untilExited(closed);
  // The pane may still be there: tmux or Herdr can keep it, or pi may not have exited yet.
  if (closed.pane) await closePane(closed.pane);
  return true;
}

/** One that cannot hear, as when it is suspended or has not yet joined, loses its pane. False if that does not end it. */
async function endByForce(client: Client, closed: Closed): Promise<boolean> {
  const { pane, hasJoined } = closed;
  if (!pane) return !hasJoined;
  await closePane(pane);
  if (hasJoined && !(await hasLeft(client, closed))) return false;
  await untilExited(closed);
  return true;
}

async function hasLeft(client: Client, { session }: Closed): Promise<boolean> {
  const outlook = await untilOutlook(client, session.id, ({ state }) => state?.kind === "away", {
    timeoutMs: LEAVE_MS,
  });
  return outlook !== undefined;
}

/** Until its process has gone, the session could not be resumed. */
async function untilExited({ session, pane }: Closed): Promise<void> {
  const owner = { pid: pane?.pid ?? session.pid, since: session.startedAt };
  for (let tries = 0; tries < EXIT.times && mayStillRun(owner); tries++) await sleep(EXIT.everyMs);
}
