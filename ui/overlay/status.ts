import type { ThemeColor } from "@mariozechner/pi-coding-agent";
import { labelOf, peerOf } from "../../protocol/names.ts";
import { noteOf, stateOf } from "../../protocol/old-fields.ts";
import type { AskSummary, OpenTask, RosterEntry } from "../../protocol/requests.ts";
import type { Session } from "../../protocol/schemas/session.ts";
import type { State } from "../../protocol/state.ts";
import { describeState, PERSON } from "../../protocol/state.ts";
import { ageOf, oneLine } from "../../util/text.ts";

export interface Status {
  text: string;
  color: ThemeColor;
}

/** `more` is how many others are open beside it. */
export function taskInWords({ from, at, preview, isPaused }: OpenTask, more = 0): string {
  return `${isPaused ? "paused " : ""}task from ${labelOf(from)} ${ageOf(at)}${more > 0 ? ` +${more}` : ""}: ${oneLine(preview)}`;
}

const COLORS: Record<State["kind"], ThemeColor> = {
  working: "success",
  waiting: "warning",
  "needs-person": "error",
  "held-up": "warning",
  stopped: "warning",
  failed: "error",
  idle: "muted",
  stranded: "warning",
  unwakeable: "warning",
  suspended: "warning",
  away: "warning",
};

/** What a session is doing. `asks` are the open asks of all. */
export function statusInWords({ session, leftAt }: RosterEntry, asks: AskSummary[]): Status {
  if (leftAt !== undefined) return { text: `away ${ageOf(leftAt)}`, color: "dim" };
  const state = stateForPerson(session, asks);
  const hasAge = state?.kind === "idle" || state?.kind === "waiting";
  const words = state && describeState(state, PERSON) + (hasAge ? ` ${ageOf(state.since)}` : "");
  const text = oneLine([words, noteOf(session)].filter(Boolean).join(" · ")) || "connected";
  return { text, color: (state && COLORS[state.kind]) ?? "muted" };
}

/** An ask for the person matters most to them, even where the run goes on. A script's asks are all that is known of it. */
function stateForPerson(session: Session, asks: AskSummary[]): State | undefined {
  const forPerson = asks.find(({ to, human }) => human && to.id === session.id);
  if (forPerson) return { kind: "needs-person", for: "ask", since: forPerson.at };
  const own = asks.filter(({ from }) => from.id === session.id);
  return stateOf(session) ?? (own[0] && { kind: "waiting", on: own.map(({ to }) => peerOf(to)), since: own[0].at });
}
