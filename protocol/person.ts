// The person is one of the team. This says what can be waiting for them, and how they are called.

import * as v from "valibot";
import { clipped } from "./bounds.ts";
import { LIMITS } from "./limits.ts";
import { labelOf } from "./names.ts";
import { Finite, Id, Path } from "./schemas/fields.ts";
import type { Session } from "./schemas/session.ts";
import { SessionRef } from "./schemas/session.ts";
import { PERSON } from "./state.ts";

/** The recipient of mail for `@user`, and the sender of the person's answers. No session can take this id. */
export const PERSON_SESSION: Session = {
  id: PERSON,
  name: PERSON,
  cwd: "",
  model: "person",
  pid: 0,
  startedAt: 0,
  lastActivity: 0,
  hasPerson: true,
};

export function meansPerson(to: string | undefined): boolean {
  return to?.trim().toLowerCase() === PERSON;
}

/** Something that waits for the person. */
export const Need = v.object({
  /**
   * A `question` was put to them, as `@user` or at one session. A `note` was sent to `@user`. An `unanswered` ask was
   * put to a model, which has left it to them. A `dialog` holds up a session that has a task.
   */
  kind: v.picklist(["question", "note", "unanswered", "dialog"]),
  /** The message's id. A dialog is given one. */
  id: Id,
  at: Finite,
  from: SessionRef,
  /** The session that it was put to, if that is not `@user`. */
  to: v.optional(SessionRef),
  /** For another machine's, that machine's name and a colon come first. */
  project: Path,
  /** Its start. */
  text: clipped(LIMITS.needChars),
  /** Work stands still for it. That is not so for a note, or for an ask to a session whose sender has stopped waiting. */
  isAwaited: v.boolean(),
});
export type Need = v.InferOutput<typeof Need>;

export function takesAnswer({ kind }: Need): boolean {
  return kind === "question" || kind === "unanswered";
}

/** As in "api asks you". */
export function describeNeed({ kind, from, to }: Need): string {
  const name = labelOf(from);
  if (kind === "unanswered" && to) return `${name} asked ${labelOf(to)}, which has left it to you`;
  return `${name} ${kind === "note" ? "has a note for you" : kind === "dialog" ? "stands at a dialog" : "asks you"}`;
}

/** What `notifyCommand` reads. The title and the text are one line each, with no control characters. */
export interface Call {
  event: "needs-you" | "paused" | "team-idle" | "trial";
  title: string;
  text: string;
  project: string;
  /** With `needs-you`: what it is, and for a question, the id that `pi-intercom answer` takes. */
  kind?: Need["kind"];
  id?: string | undefined;
  /** With `paused`: when the first session will try again, if that is known. */
  until?: number | undefined;
  /** With `team-idle`: how many tasks are done, and how many are open. */
  done?: number;
  stuck?: number;
}

/** How far a call has got. */
export interface CallOutcome {
  /** The session whose terminal has rung. */
  rangAt?: SessionRef | undefined;
  /** Why `notifyCommand` failed. */
  fault?: string | undefined;
}

export const TRIAL_CALL = {
  event: "trial",
  title: "a trial call",
  text: "This is how your team will call you.",
} as const;
