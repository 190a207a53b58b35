// Releases up to 1.2 say what a session is doing in four fields: `status`, `holdup`, `paused` and `isResting`. Programs
// and older sessions read their exact strings. This file writes them and reads them back, and no other knows them.

import { oneLine } from "../util/text.ts";
import type { Session } from "./schemas/session.ts";
import type { Activity, State } from "./state.ts";

type OldFields = Pick<Session, "status" | "holdup" | "paused" | "isResting">;

const AT_DIALOG = "waiting for its user";
const FOR_MAIL = "waiting for mail";
const WAITING_ON = "waiting on ";
const FAILED = "failed: ";
const NO_MODEL = "no model";
const NO_FOLDER = "its folder has been removed";
const LINK_DOWN = "its link is down";
const NO_WAKE = /^cannot be woken(?: \((.*)\))?, and reads mail when (it next)?/;
/** Comes between the activity and the user's own text, from the config key `status`. */
const BEFORE_NOTE = " · ";

/** What the old fields say that a state does not. */
export interface Extras {
  /** Undefined if the harness cannot tell of its runs. */
  isInTurn: boolean | undefined;
  tool?: string | undefined;
  /** No run is under way or due, and no mail waits for one. */
  isResting: boolean;
  /** Mail that came now would wait for the person. */
  isPaused: boolean;
  note?: string | undefined;
}

export function oldFieldsOf(state: State, { isInTurn, tool, isResting, isPaused, note }: Extras): OldFields {
  const activity = isInTurn ? (tool ? `tool:${tool}` : "thinking") : "idle";
  const status = note?.trim() ? activity + BEFORE_NOTE + note : activity;
  return { ...(isInTurn !== undefined && { status, isResting }), holdup: holdupOf(state) ?? null, paused: isPaused };
}

/** For `pi-intercom serve`, which has always had a word of its own. */
export function servingFields(state: State): Pick<Session, "status" | "state"> {
  return { status: state.kind === "working" ? "working" : "idle", state };
}

/** The session with a state that only the broker sees, which older clients find in `holdup`. */
export function withState(session: Session, state: State | undefined): Session {
  const isBrokers =
    state?.kind === "suspended" ||
    state?.kind === "stranded" ||
    (state?.kind === "away" && state.isLinkDown) ||
    (state?.kind === "needs-person" && state.for === "answer");
  return { ...session, state, ...(isBrokers && { holdup: holdupOf(state) }) };
}

/** For passing on to another machine. */
export function copyOldFields({ status, holdup, paused, isResting }: Session): OldFields {
  return { status, holdup, paused, isResting };
}

/** Undefined for a session that does not say, as a script does not. An older one names its peers, but not their ids. */
export function stateOf(session: Session): State | undefined {
  if (session.state) return session.state;
  const activity = activityInHoldup(session) ?? activityInStatus(session);
  return activity && { ...activity, since: session.lastActivity };
}

/** The user's own text. A status that says nothing known, as a script's can, is all theirs. */
export function noteOf(session: Session): string | undefined {
  const [, ...note] = session.status?.split(BEFORE_NOTE) ?? [];
  return activityInStatus(session) ? note.join(BEFORE_NOTE) || undefined : session.status;
}

/** Whether it knows the true end of its work, and so says how its tasks end. Releases before 1.2 do not. */
export function tellsOfRuns({ isResting }: Session): boolean {
  return isResting !== undefined;
}

/** `Peek.isIdle`, as far as the session itself says. */
export function isResting({ isResting, status }: Session, hasUnreadMail: boolean): boolean {
  return isResting ?? (status?.startsWith("idle") === true && !hasUnreadMail);
}

/** `Peek.tool`, which also names the tool that a session is waiting in. */
export function toolOf({ status = "" }: Session): string | undefined {
  return /^tool:(\S+)/.exec(status)?.[1];
}

function holdupOf(state: State): string | undefined {
  switch (state.kind) {
    case "waiting":
      return state.on.length > 0 ? WAITING_ON + state.on.map(({ name }) => name).join(", ") : FOR_MAIL;
    case "needs-person":
      return state.for === "ask" ? undefined : AT_DIALOG;
    case "failed":
      return state.cause === "no-model" ? NO_MODEL : FAILED + oneLine(state.error ?? state.cause, 80);
    case "held-up":
      return state.by === "limit" ? FAILED + oneLine(state.error ?? "a usage limit", 80) : undefined;
    case "unwakeable": {
      const when = state.cause === "no-hooks" ? "it next uses the intercom" : "its user next writes to it";
      const why = state.error ? ` (${oneLine(state.error, 80)})` : "";
      return state.cause === "config" ? undefined : `cannot be woken${why}, and reads mail when ${when}`;
    }
    case "stopped":
    case "suspended":
      return state.kind;
    case "stranded":
      return NO_FOLDER;
    case "away":
      return LINK_DOWN;
    default:
      return undefined;
  }
}

function activityInHoldup({ holdup, isResting }: Session): Activity | undefined {
  if (!holdup) return undefined;
  if (holdup === "stopped" || holdup === "suspended") return { kind: holdup };
  if (holdup === AT_DIALOG) return { kind: "needs-person", for: "dialog" };
  if (holdup === FOR_MAIL) return { kind: "waiting", on: [] };
  if (holdup === LINK_DOWN) return { kind: "away", isLinkDown: true };
  if (holdup === NO_MODEL) return { kind: "failed", cause: "no-model" };
  if (holdup.startsWith(WAITING_ON)) {
    const names = holdup.slice(WAITING_ON.length).split(", ");
    return { kind: "waiting", on: names.map((name) => ({ id: "", name })) };
  }
  if (holdup.startsWith(FAILED)) {
    // The old failure is still shown while mail is about to start another run.
    return isResting === false ? undefined : { kind: "failed", cause: "error", error: holdup.slice(FAILED.length) };
  }
  const [isAsleep, error, lacksHooks] = NO_WAKE.exec(holdup) ?? [];
  if (!isAsleep) return undefined;
  return { kind: "unwakeable", cause: lacksHooks ? "no-hooks" : "harness", error, hasMail: isResting === false };
}

function activityInStatus({ status = "", paused, isResting }: Session): Activity | undefined {
  const [activity = ""] = status.split(BEFORE_NOTE);
  if (activity.startsWith("tool:")) return { kind: "working", tool: activity.slice("tool:".length) };
  if (activity === "thinking" || activity === "working") return { kind: "working" };
  if (activity !== "idle") return undefined;
  if (paused) return { kind: "unwakeable", cause: "config", hasMail: isResting === false };
  return isResting === false ? { kind: "working", isBetweenTurns: true } : { kind: "idle" };
}
