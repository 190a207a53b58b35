// A script's wait for another session. The broker says when that has finished, or cannot make progress.

import { IntercomError } from "../protocol/errors.ts";
import { STATES_FEATURE } from "../protocol/frames.ts";
import { displayName } from "../protocol/names.ts";
import { stateOf } from "../protocol/old-fields.ts";
import type { Outlook, Stuck } from "../protocol/outlook.ts";
import { describeStuck } from "../protocol/outlook.ts";
import type { Peek } from "../protocol/requests.ts";
import type { Session, SessionRef } from "../protocol/schemas/session.ts";
import { hasFinished } from "../protocol/state.ts";
import { formatSpan } from "../util/text.ts";
import type { Client } from "./client.ts";
import { addressOf } from "./mail/fan-out.ts";
import { describeActivity, describeDelay } from "./peek.ts";

export interface Limits {
  timeoutMs?: number | undefined;
  signal?: AbortSignal | undefined;
}

/**
 * Resolves with what `watch` settles on, or with undefined when the time is up. `watch` must not settle at once, and
 * returns a function that stops it.
 */
export function untilSettled<T>(
  client: Client,
  { timeoutMs, signal }: Limits,
  watch: (settle: (value: T) => void) => () => void,
): Promise<T | undefined> {
  const ends = AbortSignal.any([client.outOfReach, ...(signal ? [signal] : [])]);
  const cancelled = (): IntercomError =>
    signal?.aborted ? new IntercomError("E_CANCELLED", "The wait was cancelled.") : ends.reason;
  if (ends.aborted) return Promise.reject(cancelled());
  return new Promise((resolve, reject) => {
    const end = (settle: () => void): void => {
      stopWatching();
      clearTimeout(timer);
      ends.removeEventListener("abort", abort);
      settle();
    };
    const abort = (): void => end(() => reject(cancelled()));
    const stopWatching = watch((value) => end(() => resolve(value)));
    const timer = timeoutMs === undefined ? undefined : setTimeout(() => end(() => resolve(undefined)), timeoutMs);
    ends.addEventListener("abort", abort);
  });
}

/** Resolves with the first of a session's outlooks that `isEnough`, or with undefined when the time is up. */
export function untilOutlook(
  client: Client,
  sessionId: string,
  isEnough: (outlook: Outlook) => boolean,
  limits: Limits,
): Promise<Outlook | undefined> {
  return untilSettled<Outlook>(
    client,
    limits,
    (settle) => client.outlooks.follow(sessionId, (outlook) => isEnough(outlook) && settle(outlook)).stop,
  );
}

/** Resolves once the session has finished its work. Rejects, with the reason, if it cannot make progress by itself. */
export async function untilFinished(client: Client, to: string, limits: Limits): Promise<Peek> {
  const first = await client.call("peek", { to });
  const { session } = first;
  const name = displayName(session);
  if (first.leftAt === undefined && !canFinish(session)) {
    const why = describeDelay(session, client.id);
    throw new IntercomError(
      "E_TARGET_UNABLE",
      `${name} does not say when it is idle${why ? `: ${why}` : ""}. Ask it instead.`,
    );
  }
  client.require(STATES_FEATURE, "say when a session has finished");

  const outlook = await untilOutlook(client, session.id, ({ hasFinished, stuck }) => !!(hasFinished || stuck), limits);
  if (outlook?.stuck && !outlook.hasFinished) {
    if (hasSimplyLeft(outlook.stuck)) throw leftError(session);
    throw new IntercomError(
      "E_TARGET_UNABLE",
      `${name} cannot make progress: ${describeStuck(outlook.stuck, client.id)}.`,
    );
  }
  const last = await client.call("peek", addressOf(session));
  const state = stateOf(last.session);
  // A short time can run out before the first outlook has come.
  if (outlook || (last.isIdle && state && hasFinished(state))) return last;
  const text = `${name} has not finished within ${formatSpan(limits.timeoutMs ?? 0)}: ${describeActivity(last)}.`;
  throw new IntercomError("E_TIMEOUT", text);
}

export function hasSimplyLeft(stuck: Stuck): boolean {
  return "state" in stuck && stuck.state.kind === "away" && stuck.path.length === 1;
}

export function leftError(session: SessionRef): IntercomError {
  return new IntercomError("E_TARGET_DISCONNECTED", `${displayName(session)} has left. Mail waits for it.`);
}

function canFinish(session: Session): boolean {
  const state = stateOf(session);
  return state !== undefined && !(state.kind === "unwakeable" && state.cause === "no-hooks");
}
