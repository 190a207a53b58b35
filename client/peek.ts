// Looking at what another session is doing, for a model, the command and the library alike.
import { setTimeout as sleep } from "node:timers/promises";
import { IntercomError } from "../protocol/errors.ts";
import { shortMessageId } from "../protocol/messages.ts";
import { describeStatus, displayName, FAILED, NO_MODEL, STOPPED, SUSPENDED } from "../protocol/names.ts";
import type { OpenTask, Peek } from "../protocol/requests.ts";
import { ageOf, formatSpan } from "../util/text.ts";
import type { Client } from "./client.ts";
import { addressOf } from "./mail/fan-out.ts";

/** A session's state is not pushed, least of all from another machine, so whoever waits on it looks this often. */
export const PEEK_EVERY_MS = 200;

/** What a session is at, and for how long: "tool:bash for 3m". */
export function describeActivity({ session, leftAt }: Peek): string {
  if (leftAt !== undefined) return `away for ${ageOf(leftAt)}`;
  return `${describeStatus(session) ?? "connected"} for ${ageOf(session.lastActivity)}`;
}

/** `party` is the other end, as in "from lead". */
export function describeTask({ id, at, preview, isRead }: OpenTask, party: string): string {
  const age = ageOf(at);
  return `task ${shortMessageId(id)} ${party} · ${age} ago${isRead ? "" : " · unread"} · ${JSON.stringify(preview)}`;
}

/** Why a session that is waited on will not get to the end of its work, if it will not. */
export function faultOf(peek: Peek): IntercomError | undefined {
  const { session, isGone, isIdle } = peek;
  const holdup = session.holdup ?? "";
  if (isGone) return new IntercomError("E_TARGET_DISCONNECTED", `${displayName(session)} has left. Mail waits for it.`);
  const hasFailed = isIdle && (holdup.startsWith(FAILED) || holdup === NO_MODEL);
  if (!hasFailed && holdup !== SUSPENDED && holdup !== STOPPED) return undefined;
  return new IntercomError("E_TARGET_UNABLE", `${displayName(session)} cannot go on (${holdup}). See to it there.`);
}

/** Resolves once the session is idle with no waking mail unread. Rejects if its run has failed or was stopped, or it has left. */
export async function untilIdle(
  client: Client,
  to: string,
  { timeoutMs, signal }: { timeoutMs?: number | undefined; signal?: AbortSignal | undefined },
): Promise<Peek> {
  const deadline = performance.now() + (timeoutMs ?? Number.POSITIVE_INFINITY);
  for (let peek = await client.call("peek", { to }); ; peek = await client.call("peek", addressOf(peek.session))) {
    const { session, isIdle, leftAt } = peek;
    const name = displayName(session);
    const fault = faultOf(peek);
    if (fault) throw fault;
    if (isIdle && leftAt === undefined) return peek;
    if (session.status === undefined && leftAt === undefined) {
      throw new IntercomError("E_TARGET_UNABLE", `${name} does not say when it is idle. Ask it instead.`);
    }
    if (signal?.aborted) throw new IntercomError("E_CANCELLED", "The wait was cancelled.");
    if (performance.now() >= deadline) {
      const text = `${name} has not finished within ${formatSpan(timeoutMs ?? 0)}: ${describeActivity(peek)}.`;
      throw new IntercomError("E_TIMEOUT", text);
    }
    await sleep(Math.min(PEEK_EVERY_MS, deadline - performance.now()));
  }
}
