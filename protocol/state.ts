// What a session can be doing, and how that is said. Decisions read a state, and never its words.

import { ageOf, formatDuration, oneLine } from "../util/text.ts";

/** Another session, as a state names it. */
export interface Peer {
  id: string;
  name: string;
  /** Set if it is on another machine. */
  machine?: string | undefined;
}

/** Why a run failed, or none could start. `error` is in the provider's or the harness's own words. */
export interface Failure {
  cause: "error" | "output-limit" | "no-model";
  error?: string | undefined;
}

/** Why mail starts no run: the config forbids it, the harness has no way or no hooks, or a try has failed with `error`. */
export interface NoWake {
  cause: "config" | "harness" | "no-hooks";
  error?: string | undefined;
}

export type Activity =
  /** A run is under way. With `isBetweenTurns`, the session is only starting, compacting or about to wake. */
  | { kind: "working"; tool?: string | undefined; isBetweenTurns?: boolean | undefined }
  /** Its model is in an `ask` or a `wait`. With nobody in `on`, it waits for any mail. */
  | { kind: "waiting"; on: Peer[] }
  /**
   * Its run stands at a `dialog`. Or it has nothing else to do, and either awaits the `answer` to a question of its own
   * for `@user`, or holds an `ask` that another has put to its person.
   */
  | { kind: "needs-person"; for: "dialog" | "answer" | "ask"; title?: string | undefined }
  /** It will call its model again after an `error`, at `until` if that is known. */
  | { kind: "held-up"; by: "retry"; until?: number | undefined; error?: string | undefined }
  /** It has met its provider's usage limit, and will try again by itself, at `until` if that is known. */
  | { kind: "held-up"; by: "limit"; until?: number | undefined; error?: string | undefined }
  /** Its turn has ended, and it will go on when a background job does. This state dates from the job's start. */
  | { kind: "held-up"; by: "job"; job: string }
  /** A person has stopped its run, or the lead `leadId` has. Mail starts no other until a person, or that lead, writes to it. */
  | { kind: "stopped"; leadId?: string | undefined }
  /** Its last run failed. New mail starts another. */
  | ({ kind: "failed" } & Failure)
  /** Its work has ended, and mail would wake it. */
  | { kind: "idle" }
  /** As `idle`, but its folder has been removed, as a worktree can be. It can still answer, and is given no task. */
  | { kind: "stranded" }
  /** Mail will not wake it. `hasMail`: mail that was meant to wake it lies unread. Without hooks, it may be at work unseen. */
  | ({ kind: "unwakeable"; hasMail: boolean } & NoWake)
  /** Its process has been stopped, as by Ctrl+Z. */
  | { kind: "suspended" }
  /** It is not connected, or the link to its machine is down. */
  | { kind: "away"; isLinkDown?: boolean | undefined };

/** What a session is doing, and since when. Times are milliseconds since 1970. Later releases may add kinds. */
export type State = Activity & { since: number };

const MOST_NAMED = 3;
const HOUR_MS = 3_600_000;
/** A harness that waits longer than this for a retry has met a usage limit. */
const LONG_RETRY_MS = 120_000;
/** The person's address. Give it as the `readerId` of words that they will read, and they are called "you". */
export const PERSON = "@user";

/** Whether it has nothing left to do. Without hooks, nobody can tell. */
export function hasFinished(state: Activity): boolean {
  if (state.kind === "unwakeable") return !state.hasMail && state.cause !== "no-hooks";
  return state.kind === "idle" || state.kind === "stranded" || (state.kind === "needs-person" && state.for === "ask");
}

/** Whether its work stands still for its person. */
export function isPersonNeeded(state: Activity | undefined): boolean {
  return state?.kind === "needs-person" && state.for !== "ask";
}

export function isAtLimit(state: State | undefined): boolean {
  if (state?.kind !== "held-up" || state.by === "job") return false;
  return state.by === "limit" || (state.until ?? 0) - state.since > LONG_RETRY_MS;
}

/** Whether something has cut its work short. */
export function isHalted(state: State | undefined): boolean {
  return isAtLimit(state) || state?.kind === "stopped" || state?.kind === "failed" || state?.kind === "suspended";
}

/** A state in a few words, as for a row of a list. The session with the id `readerId` is called "you". */
export function describeState(state: Activity, readerId?: string): string {
  switch (state.kind) {
    case "working":
      return state.tool ? `working (${state.tool})` : "working";
    case "waiting":
      return `waiting for ${namesOf(state.on, readerId) || "mail"}`;
    case "needs-person":
      return `needs ${readerId === PERSON ? "you" : "its person"}: ${state.for === "dialog" ? "a dialog" : "a question"}${quoted(state.title)}`;
    case "held-up":
      return describeHoldUp(state);
    case "failed":
      return `failed: ${describeFailure(state)}`;
    case "stranded":
      return "stranded: its folder has been removed";
    case "unwakeable":
      return describeNoWake(state);
    case "away":
      return state.isLinkDown ? "away: its link is down" : "away";
    default:
      return state.kind;
  }
}

/** Only its kind, for the person, who has been told the rest elsewhere. */
export function describeKind({ kind }: Activity): string {
  const words: { [K in State["kind"]]?: string } = {
    "needs-person": "needs you",
    "held-up": "held up",
    unwakeable: "cannot be woken",
  };
  return words[kind] ?? kind;
}

/** The words of `describeState` with the verb that they need after "it" or a name, as in "is waiting for you". */
export function predicateOf(state: Activity, readerId?: string): string {
  const verbs: { [K in State["kind"]]?: string } = { failed: "has ", "needs-person": "", unwakeable: "" };
  return (verbs[state.kind] ?? "is ") + describeState(state, readerId);
}

/** The same words, and how long the state has lasted. */
export function describeWithAge(state: State, readerId?: string): string {
  return `${describeState(state, readerId)} · ${ageOf(state.since)} so far`;
}

function describeHoldUp(state: Activity & { kind: "held-up" }): string {
  if (state.by === "job") return `held up by a background job${quoted(state.job)}`;
  const until = state.until ? ` until ${timeOf(state.until)}` : "";
  if (state.by === "limit") return `held up${until} by a usage limit${quoted(state.error)}`;
  return `held up${until}, to retry${state.error ? ` after${quoted(state.error)}` : ""}`;
}

function describeFailure({ cause, error = "no reason was given" }: Failure): string {
  if (cause === "no-model") return "it has no model";
  return cause === "output-limit"
    ? "its answer was cut off at the model's output limit"
    : JSON.stringify(oneLine(error));
}

function describeNoWake({ cause, error }: NoWake): string {
  const why = cause === "config" ? "inboundTrigger forbids it" : error;
  const when = cause === "no-hooks" ? "it next uses the intercom" : "its person next writes to it";
  return `cannot be woken${why ? ` (${why})` : ""}, and reads mail when ${when}`;
}

function namesOf(peers: Peer[], readerId: string | undefined): string {
  const others = peers.filter(({ id }) => id !== readerId).map(({ name }) => name);
  const names = others.length < peers.length ? ["you", ...others] : others;
  const more = names.length - MOST_NAMED;
  return names.slice(0, MOST_NAMED).join(", ") + (more > 0 ? ` and ${more} more` : "");
}

function quoted(text: string | undefined): string {
  return text ? ` ${JSON.stringify(oneLine(text, 100))}` : "";
}

/** By the reader's clock, and as a span too, since a model does not know the time. */
function timeOf(time: number): string {
  const ms = time - Date.now();
  const minutes = ms > HOUR_MS && ms < 24 * HOUR_MS ? Math.floor((ms % HOUR_MS) / 60_000) : 0;
  return `${new Date(time).toTimeString().slice(0, 5)} (in ${formatDuration(ms)}${minutes > 0 ? ` ${minutes}m` : ""})`;
}
