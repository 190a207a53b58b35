// What the broker tells a client about each thing that it waits for.

import { type Peer, predicateOf, type State } from "./state.ts";

/** Why something that is waited for cannot make progress by itself. */
export type Stuck =
  /** The awaited session comes first in `path`, and each waits for the next. `state` is that of the last. */
  | { path: Peer[]; state: State }
  /** For an ask: the asked session's own words, or its machine's, on why it cannot answer. */
  | { excuse: string };

/** With no fields, it can make progress, or nothing is known yet. */
export interface Outlook {
  stuck?: Stuck | undefined;
  /** For a session that is followed: what it is doing, and whether it has finished with no mail on its way. */
  state?: State | undefined;
  hasFinished?: boolean | undefined;
}

/** As in "it is waiting for api, which is stopped". The session with the id `readerId` is called "you". */
export function describeStuck(stuck: Stuck, readerId?: string, subject = "it"): string {
  if ("excuse" in stuck) return stuck.excuse;
  const links = stuck.path.slice(1).map(({ name }) => `is waiting for ${name}, which `);
  const { state } = stuck;
  const doubt =
    state.kind === "held-up" && state.by === "job" ? ". That has run for so long that it may be a server" : "";
  return `${subject} ${links.join("")}${predicateOf(state, readerId)}${doubt}`;
}

/** For an ask, which an idle session has evidently left unanswered. */
export function describeUnanswered(stuck: Stuck, readerId?: string): string {
  const isIdle = "state" in stuck && stuck.state.kind === "idle" && stuck.path.length === 1;
  return describeStuck(stuck, readerId) + (isIdle ? ", and has not answered" : "");
}

/** The same for as long as the same cause lasts. A session that only waits again is no new cause. */
export function identityOf(stuck: Stuck): string {
  if ("excuse" in stuck) return stuck.excuse;
  const { path, state } = stuck;
  return `${path.at(-1)?.id} ${state.kind} ${state.kind === "waiting" ? "" : state.since}`;
}
