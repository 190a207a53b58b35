// Stopping other sessions, which the person can ask for, and a lead for its own workers.

import { groupOf } from "../protocol/addresses.ts";
import { IntercomError } from "../protocol/errors.ts";
import { displayName } from "../protocol/names.ts";
import { stateOf } from "../protocol/old-fields.ts";
import type { Outlook } from "../protocol/outlook.ts";
import type { Peek } from "../protocol/requests.ts";
import type { Session } from "../protocol/schemas/session.ts";
import type { State } from "../protocol/state.ts";
import type { Client } from "./client.ts";
import { type Attempt, addressOf, everyoneElse, fanOut } from "./mail/fan-out.ts";
import { describeActivity } from "./peek.ts";
import { untilOutlook } from "./wait.ts";

const TIMEOUT_MS = 10_000;
const REPEAT_MS = 200;

/** Resolves once each session rests, or cannot be made to. Each result says whether that session was running. */
export async function stopSessions(client: Client, to: string, by: string): Promise<Attempt<boolean>[]> {
  const sessions = groupOf(to)
    ? (await everyoneElse(client, { to })).filter((session) => session.isAgent || stateOf(session))
    : [(await client.call("peek", { to })).session];
  if (sessions.length === 0) throw new IntercomError("E_TARGET_NOT_FOUND", `No agent is connected in ${to}.`);
  return fanOut(sessions, (session) => stop(client, session, by));
}

export function describeStop(attempt: Attempt<boolean>): string {
  if ("error" in attempt) return attempt.error.message;
  const name = displayName(attempt.session);
  return attempt.result ? `Stopped ${name}.` : `${name} had no run to stop.`;
}

export async function stop(client: Client, session: Session, by: string, asLead?: boolean): Promise<boolean> {
  const order = (): Promise<Peek> => client.call("stop", { ...addressOf(session), by, asLead });
  const before = await order();
  if (isAtRest(before)) return false;
  if (!before.session.canStop) throw cannotBeStopped(before.session);

  // A run that is only about to start cannot be aborted, and a link can lose a frame.
  const repeating = setInterval(() => order().catch(() => undefined), REPEAT_MS);
  const isOver = ({ hasFinished, stuck, state }: Outlook): boolean =>
    hasFinished || hasNoRun(state) || (stuck !== undefined && ["failed", "away"].includes(state?.kind ?? ""));
  const outlook = await untilOutlook(client, session.id, isOver, { timeoutMs: TIMEOUT_MS }).finally(() =>
    clearInterval(repeating),
  );
  // An older broker gives no outlooks.
  const after = outlook ? undefined : await order();
  if (!after || isAtRest(after)) return true;
  const text = `${displayName(session)} has not stopped (${describeActivity(after)}). See to it in its own terminal.`;
  throw new IntercomError("E_TIMEOUT", text);
}

function isAtRest({ session, isIdle, isGone }: Peek): boolean {
  const state = stateOf(session);
  const willTryAgain = state?.kind === "held-up" && state.by === "limit";
  return (isIdle && !willTryAgain) || isGone || hasNoRun(state);
}

/** Whatever mail is on its way to it. */
function hasNoRun(state: State | undefined): boolean {
  if (state?.kind === "unwakeable") return state.cause !== "no-hooks";
  return state?.kind === "stopped" || (state?.kind === "held-up" && state.by === "job");
}

function cannotBeStopped(session: Session): IntercomError {
  const text = `${displayName(session)} cannot be stopped from outside: its program offers no way. Interrupt it in its own terminal.`;
  return new IntercomError("E_UNSUPPORTED", text);
}
