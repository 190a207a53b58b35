// What a project's team has done and is doing, for a person who comes back to it.

import type { Stuck } from "./outlook.ts";
import { describeStuck } from "./outlook.ts";
import type { Need } from "./person.ts";
import type { Session, SessionRef } from "./schemas/session.ts";
import type { State } from "./state.ts";
import { isHalted, isPersonNeeded, PERSON } from "./state.ts";

/** `from` is the lead, `to` the worker, and `text` the task's first words. */
export interface TeamTask {
  id: string;
  /** When it was given. */
  at: number;
  from: SessionRef;
  to: SessionRef;
  text: string;
}

export interface PausedTask extends TeamTask {
  stuck: Stuck;
}

/** Its `text` and the first words of its `result` are empty once they have left the history. */
export interface PastTask extends Omit<TeamTask, "at"> {
  outcome: "done" | "cancelled" | "expired" | "failed";
  resultId?: string | undefined;
  endedAt: number;
  result: string;
}

export interface Teammate extends SessionRef, Pick<Session, "tokensUsed" | "costUsd"> {
  state: State | undefined;
  /** It is a lead on this machine that exited before a result came for it. */
  hasMissedResult?: true | undefined;
}

/** The lists are oldest first, except `ended`. */
export interface Team {
  project: string;
  needs: Need[];
  paused: PausedTask[];
  working: TeamTask[];
  /** The last tasks to end, newest first, and how many more are remembered. */
  ended: PastTask[];
  endedEarlier: number;
  /** Its connected agents, and every other that has a part in what is listed. */
  sessions: Teammate[];
}

export function whyPaused({ stuck }: PausedTask): string {
  const own = "state" in stuck && stuck.path.length === 1 ? stuck.state : undefined;
  if (own?.kind === "idle") return "its run was cut short, as by a restart";
  // The question itself is listed among the needs.
  if (own?.kind === "needs-person" && own.for === "answer") return "it waits for your answer";
  return own?.kind === "away" && !own.isLinkDown ? "it has exited" : describeStuck(stuck, PERSON);
}

/** The sessions that have come to a halt although they hold no task, as a lead has that failed while it merged, or exited too early. */
export function haltedWithoutTask({ sessions, paused, needs }: Team): Teammate[] {
  const isListed = (id: string): boolean =>
    [...paused.map(({ to }) => to), ...needs.map(({ from }) => from)].some((each) => each.id === id);
  return sessions.filter(
    ({ id, state, hasMissedResult }) => (isHalted(state) || isPersonNeeded(state) || hasMissedResult) && !isListed(id),
  );
}

/** A list for a person leaves these out. One that has mail waiting is not finished. */
export function isFinishedScript({
  session,
  leftAt,
  unread,
}: {
  session: Session;
  leftAt?: number | undefined;
  unread?: number;
}): boolean {
  return leftAt !== undefined && !unread && session.model === "script";
}
