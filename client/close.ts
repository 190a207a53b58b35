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

/** The sessions that have ended, and an error that names any that have not. */
export interface Closing {
  ended: Closed[];
  error?: IntercomError;
}

/** Closes sessions for the person. */
export async function closeSessions(client: Client, to: string): Promise<Closing> {
  return untilAllEnded(client, await tellToClose(client, { to }, false));
}

/**
 * For a lead, a group means all the sessions that it has started, in any project.
 * For the person, it means this project's started sessions, even if the group is `*`.
 */
export function tellToClose(client: Client, address: Address, asLead: boolean): Promise<Closed[]> {
  client.require(STARTS_FEATURE, "close a session");
  return client.call("close", { ...(!groupOf(address.to) && address), asLead, project: projectOf(client.self) });
}

export async function untilAllEnded(client: Client, closed: Closed[]): Promise<Closing> {
  const running = closed.filter(({ wasRunning, session }) => wasRunning && session.id !== client.id);
  const hasEnded = await Promise.all(running.map((each) => untilEnded(client, each)));
  const stillRunning = running.filter((_, index) => !hasEnded[index]);
  if (stillRunning.length === 0) return { ended: closed };
  const names = stillRunning.map(({ session }) => displayName(session)).join(", ");
  const problem = `${names} did not end, though any tasks there are cancelled. See to that in its own terminal.`;
  return {
    ended: closed.filter((each) => !stillRunning.includes(each)),
    error: new IntercomError("E_TIMEOUT", problem),
  };
}

/** Throws if a session did not end. That error also says what became of the others. */
export function reportClosing({ ended, error }: Closing): string {
  if (!error) return describeClosed(ended);
  throw ended.length > 0 ? new IntercomError(error.code, `${error.message}\n${describeClosed(ended)}`) : error;
}

export function describeClosed(closed: Closed[]): string {
  const lines = closed.map((each) => {
    const name = displayName(each.session);
    const tasks = each.cancelled > 0 ? ` Cancelled ${describeCancelled(each)}.` : "";
    return `${each.wasRunning ? `Closed ${name}` : `${name} was not running`}.${tasks}`;
  });
  return lines.join("\n") || "No started session is running.";
}

/** A task between two closed sessions is counted for both, so each line says which side it was on. */
function describeCancelled({ cancelled, given }: Closed): string {
  if (given === undefined) return count(cancelled, "task");
  const parts = [
    cancelled > given && `${count(cancelled - given, "task")} that it held`,
    given > 0 && `${count(given, "task")} that it had given`,
  ];
  return parts.filter(Boolean).join(" and ");
}

/** Whether the session has ended, after it was told to close. */
async function untilEnded(client: Client, closed: Closed): Promise<boolean> {
  const hasObeyed = closed.hasJoined && (await hasLeft(client, closed));
  if (!hasObeyed) return endByForce(client, closed);
  await untilExited(closed);
  if (!closed.pane) return true;
  // The pane may still be there: tmux or Herdr can keep it, or pi may not have exited yet.
  await closePane(closed.pane);
  await untilExited(closed);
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

/** A session cannot be resumed while its process runs. This waits up to 2 s for the exit, and then returns anyway. */
async function untilExited({ session, pane }: Closed): Promise<void> {
  const owner = { pid: pane?.pid ?? session.pid, since: session.startedAt };
  for (let tries = 0; tries < EXIT.times && mayStillRun(owner); tries++) await sleep(EXIT.everyMs);
}
