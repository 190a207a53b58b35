// Stopping other sessions, which only a person can ask for: from the overlay, `/intercom stop` or the command.
import { setTimeout as sleep } from "node:timers/promises";
import { type Address, groupOf } from "../protocol/addresses.ts";
import { IntercomError } from "../protocol/errors.ts";
import { displayName, STOPPED } from "../protocol/names.ts";
import type { Peek } from "../protocol/requests.ts";
import type { Session } from "../protocol/schemas.ts";
import type { Client } from "./client.ts";
import { type Attempt, addressOf, everyoneElse, fanOut } from "./mail/fan-out.ts";
import { describeActivity, PEEK_EVERY_MS } from "./peek.ts";

const TIMEOUT_MS = 10_000;

/** Resolves once each session rests, or cannot be made to. Each result says whether that session was running. */
export async function stopSessions(client: Client, to: string, by: string): Promise<Attempt<boolean>[]> {
  const sessions = groupOf(to)
    ? (await everyoneElse(client, { to })).filter(({ isAgent, status }) => isAgent || status)
    : [(await client.call("peek", { to })).session];
  if (sessions.length === 0) throw new IntercomError("E_TARGET_NOT_FOUND", `No agent is connected in ${to}.`);
  return fanOut(sessions, (session) => stop(client, addressOf(session), by));
}

export function describeStop(attempt: Attempt<boolean>): string {
  if ("error" in attempt) return attempt.error.message;
  const name = displayName(attempt.session);
  return attempt.result ? `Stopped ${name}.` : `${name} was not running.`;
}

/** Asks again and again, since a run that is only about to start cannot be aborted, and a link can lose a frame. */
async function stop(client: Client, address: Address, by: string): Promise<boolean> {
  const deadline = performance.now() + TIMEOUT_MS;
  for (let wasRunning = false; ; wasRunning = true) {
    const peek = await client.call("stop", { ...address, by });
    if (isAtRest(peek)) return wasRunning;
    if (!peek.session.canStop) throw cannotBeStopped(peek.session);
    if (performance.now() >= deadline) {
      const text = `${displayName(peek.session)} has not stopped (${describeActivity(peek)}). See to it in its own terminal.`;
      throw new IntercomError("E_TIMEOUT", text);
    }
    await sleep(PEEK_EVERY_MS);
  }
}

function isAtRest({ session: { holdup, paused, status }, isIdle, isGone }: Peek): boolean {
  return isIdle || isGone || holdup === STOPPED || (paused === true && status?.startsWith("idle") === true);
}

function cannotBeStopped(session: Session): IntercomError {
  const text = `${displayName(session)} cannot be stopped from outside: its program offers no way. Interrupt it in its own terminal.`;
  return new IntercomError("E_UNSUPPORTED", text);
}
