// Words for what another session is doing, for a model and the command alike.

import { shortMessageId } from "../protocol/messages.ts";
import { describeSession } from "../protocol/names.ts";
import { stateOf } from "../protocol/old-fields.ts";
import type { OpenTask, RosterEntry } from "../protocol/requests.ts";
import type { Session } from "../protocol/schemas/session.ts";
import type { State } from "../protocol/state.ts";
import { describeWithAge, predicateOf } from "../protocol/state.ts";
import { ageOf } from "../util/text.ts";

/** As in "working (bash) · 3m so far". */
export function describeActivity({ session }: Pick<RosterEntry, "session">, readerId?: string): string {
  return describeSession(session, readerId, describeWithAge) ?? "connected";
}

/** `party` is the other end, as in "from lead". */
export function describeTask({ id, at, preview, isRead, isPaused }: OpenTask, party: string): string {
  const age = ageOf(at);
  return `task ${shortMessageId(id)} ${party} · given ${age} ago${isRead ? "" : " · unread"}${isPaused ? " · paused" : ""} · ${JSON.stringify(preview)}`;
}

/** What will keep a connected session from reading mail at once, if anything will. */
export function describeDelay(recipient: Session, readerId?: string): string | undefined {
  const state = stateOf(recipient);
  if (state?.kind === "needs-person" && state.for === "answer")
    return "it is waiting for an answer from the user, who has been called";
  if (state?.kind === "stopped" && readerId !== undefined && state.leadId === readerId) return undefined;
  const until = state && untilItReads(state);
  return until === undefined || !state ? undefined : `it ${predicateOf(state, readerId)}${until}`;
}

function untilItReads(state: State): string | undefined {
  switch (state.kind) {
    case "working":
      return state.isBetweenTurns ? undefined : ", and reads mail between steps";
    case "needs-person":
      return state.for === "dialog" ? ", and reads mail once that is answered" : undefined;
    case "held-up":
      return state.by === "retry" ? ", and reads mail then" : state.by === "limit" ? "" : undefined;
    case "stopped":
      return ", and reads mail when its person next writes to it";
    case "suspended":
      return ", and reads mail when its process is resumed";
    case "waiting":
    case "stranded":
    case "unwakeable":
      return "";
    default:
      return undefined;
  }
}
