import * as v from "valibot";
import { atMost, clipped, firstOf } from "./bounds.ts";
import type { Closed, Resumable, StartPlan } from "./launch.ts";
import { Pane } from "./launch.ts";
import { LIMITS } from "./limits.ts";
import type { CallOutcome, Need } from "./person.ts";
import { Count, Id, Label, Path } from "./schemas/fields.ts";
import { type AskState, LastWords, Message, type MessageState, TaskEnding } from "./schemas/message.ts";
import type { Session, SessionRef } from "./schemas/session.ts";
import type { Team } from "./team.ts";

export interface Confirmation {
  id: string;
  state: MessageState;
  recipient: Session;
  connected: boolean;
  /** For a recipient that is away: the session that its terminal is in now. */
  movedTo?: SessionRef | undefined;
  /** For a recipient on another machine: why the link to it is down, if it is. */
  linkFault?: string | undefined;
  /** For a message with `supersedes`: what has become of the earlier one. */
  superseded?: MessageState | undefined;
  /** As the broker has set them on the message. */
  task?: boolean | undefined;
  resultOf?: string[] | undefined;
  isLateResult?: boolean | undefined;
}

export interface HistoryEntry {
  at: number;
  from: SessionRef;
  to: SessionRef;
  state: MessageState;
  /** Long texts and attachments are cut short. */
  message: Message;
}

export interface AskSummary {
  id: string;
  at: number;
  from: SessionRef;
  to: SessionRef;
  state: AskState;
  preview: string;
  /** The asker can do nothing else for now. */
  blocking?: boolean | undefined;
  human?: boolean | undefined;
}

export interface OpenTask {
  id: string;
  at: number;
  /** Its lead. */
  from: SessionRef;
  to: SessionRef;
  preview: string;
  isRead: boolean;
  /** Who sent it, if its lead has inherited it. */
  senderId?: string | undefined;
  isDeclared?: boolean | undefined;
  /** Its lead, its worker and their brokers all know of pauses. Otherwise a failure or a stop ends it. */
  canPause?: boolean | undefined;
  isPaused?: boolean | undefined;
}

/** What became of a task. */
export interface EndedTask {
  id: string;
  /** When it ended. */
  at: number;
  from: string;
  to: string;
  /** `failed`: it would have paused, but an older release had a part in it. */
  outcome: "done" | "cancelled" | "expired" | "failed";
  /** The worker's message, or else the notice with its last words. */
  resultId?: string | undefined;
  /** It has ended without a message from its worker, which may yet write one. */
  awaitsLateResult?: boolean | undefined;
}

/** A session as a person who oversees it wants to see it. */
export interface RosterEntry {
  session: Session;
  /** Undefined while it is connected. */
  leftAt?: number | undefined;
  unread: number;
  /** The latest message to or from it. Its `text` is not kept across a restart of the broker. */
  last?: { at: number; isOwn?: boolean; other?: SessionRef; text?: string } | undefined;
  /** The open tasks that it has been given. An older broker does not say. */
  tasks?: OpenTask[] | undefined;
  /** The last text that its model wrote. The roster has only the start. */
  lastWords?: string | undefined;
}

export interface Peek extends RosterEntry {
  tasks: OpenTask[];
  lastWordsAt?: number | undefined;
  /** It is idle, and no mail that is on its way or unread would wake it. */
  isIdle: boolean;
  /** It has been away for longer than a reload or a restart of the broker takes. */
  isGone: boolean;
}

/** What a broker is running. Of any two, one is the newer, so two installs never take turns. */
export interface Build {
  version: string;
  /** When the broker's code last changed. It orders the builds of one version, as updates from git bring them. */
  builtAt?: number | undefined;
}

export interface BrokerInfo extends Build {
  pid: number;
  runtime: string;
  sessions: number;
  unread: number;
  /** Faults of the journal, each with its remedy. */
  problems: string[];
}

export interface MachineReport {
  name: string;
  /** Why it cannot be reached. Undefined while it can. */
  fault?: string | undefined;
  /** The last measured time there and back. */
  delayMs?: number | undefined;
  sessions: number;
  /** Messages that it has not yet stored. */
  queued: number;
}

export interface LinkReport {
  name: string;
  /** It was added on the other machine, which connects to this one. */
  isInbound: boolean;
  /** Why it is down. Undefined while it is up. */
  fault?: string | undefined;
  machines: MachineReport[];
  /** For each machine that it could reach but does not, the reason. */
  passedOver?: string[] | undefined;
}

const WholeWords = clipped(LIMITS.resultChars);
const Nothing = v.object({});
const ById = v.object({ messageId: Id });
const ByAddress = v.object({ to: v.optional(Path), cwd: v.optional(Path) });
/** The caller's model asks, and may do less than the person. */
const AsLead = v.object({ asLead: v.optional(v.boolean()) });
const Send = v.object({
  ...ByAddress.entries,
  message: Message,
  /** The sender can do nothing else until this ask ends, so it may close a cycle. */
  blocking: v.optional(v.boolean()),
  /** Given by a model, whose message can then be guessed to be a task: the ids of the sessions that it works for. */
  worksFor: v.optional(firstOf(Id, LIMITS.awaitedSessions)),
});
export const Answer = v.pick(Message, ["id", "content"]);
export type Answer = v.InferOutput<typeof Answer>;
const HistoryFilter = v.object({ session: v.optional(Path), query: v.optional(Path) });
export type HistoryFilter = v.InferOutput<typeof HistoryFilter>;

/** The parameters of every request. Each is safe to repeat, because clients resend after a reconnect. */
export const REQUESTS = {
  /** With `far`, the sessions of linked machines too. */
  list: v.object({ far: v.optional(v.boolean()) }),
  /** With `all`, every away session, not only those with recent or unread mail. */
  roster: v.object({ all: v.optional(v.boolean()) }),
  send: Send,
  /** The same under another name, so that an older broker refuses it rather than let a model answer. */
  ask_person: Send,
  end_ask: v.object({ messageId: Id, outcome: v.picklist(["late", "cancelled"]) }),
  /** Says whether the sender is blocked on these open asks. Blocking takes up a `late` ask again. */
  block: v.object({ messageIds: firstOf(Id, LIMITS.listedMail), blocking: v.boolean() }),
  /** From the asked session: its excuse for the ask with this key, which its state does not show. */
  stall: v.object({ key: Path, reason: v.optional(Label) }),
  /** From a worker, about tasks of the session `from`. Any that have already ended are passed over. */
  end_tasks: v.object({ from: Id, ending: TaskEnding, wholeWords: v.optional(WholeWords) }),
  /** What became of a task of the caller's. */
  task: ById,
  /** Kept in memory alone. */
  last_words: v.object({ text: LastWords }),
  peek: ByAddress,
  /** The sessions whose outlooks the client wants, in place of any earlier ones. It gives each outlook an `id`. */
  follow_sessions: v.object({
    sessions: atMost(v.object({ id: Id, sessionId: Id }), LIMITS.awaitedSessions),
  }),
  /** Passed on if the session can be stopped, and never stored. `by` says who wants it, in words for that terminal. */
  stop: v.object({ ...ByAddress.entries, by: Label, ...AsLead.entries }),
  /** Says what it takes to have this session running. With a `token`, it is also awaited from now on. `most` limits a lead. */
  start: v.object({ ...ByAddress.entries, ...AsLead.entries, token: v.optional(Id), most: Count }),
  /** Says how a start stands, and returns its session once that has joined. */
  starting: v.object({
    token: Id,
    pane: v.optional(Pane),
    dialog: v.optional(Label),
    hasFailed: v.optional(v.boolean()),
  }),
  /** Without `to`, the sessions that were started in `project`. */
  close: v.object({ ...ByAddress.entries, ...AsLead.entries, project: Path }),
  /** Without `to`, the sessions that had tasks when `project` was last at work. */
  resumable: v.object({ to: v.optional(Path), project: Path }),
  cancel: ById,
  lookup: ById,
  history: v.object({ ...HistoryFilter.entries, limit: v.pipe(v.number(), v.integer(), v.minValue(1)) }),
  /** Any message in the scope, by its whole or short id. `from` is its sender's id, since ids are the senders' own. */
  message: v.object({ messageId: Id, from: v.optional(Id) }),
  /** The same message's state alone, which outlasts its text. */
  status: ById,
  /** By key, for messages that were unread. */
  states: v.object({ keys: atMost(Path, LIMITS.listedMail) }),
  follow: HistoryFilter,
  asks: Nothing,
  /** These four are the person's. An observer makes them in every scope, and a session in its own. */
  needs: Nothing,
  /** Without `answer`, it marks a note as seen. With `isTyped`, the asker's model has the same words as a prompt. */
  answer: v.object({ messageId: Id, answer: v.optional(Answer), isTyped: v.optional(v.boolean()) }),
  cancel_task: ById,
  /** This project's team, if it has one. Otherwise every team. */
  team: v.object({ project: v.optional(Path) }),
  /** The response to a `ring` frame. */
  rang: v.object({ callId: Id, hasRung: v.boolean() }),
  trial_call: v.object({ project: Path }),
  watch: v.object({ on: v.boolean() }),
  info: Nothing,
  /** First brings the links into line with their files. With `retry`, one whose login was refused tries again now. */
  links: v.object({ retry: v.optional(v.boolean()) }),
  /** Gives up on the machines of a link whose file has been deleted, or of an inbound one. */
  unlink: v.object({ name: Id }),
};

export interface Results {
  list: Session[];
  roster: RosterEntry[];
  send: Confirmation;
  ask_person: Confirmation;
  end_ask: null;
  block: null;
  stall: null;
  end_tasks: null;
  /** Null while it is open, or if it is not known. */
  task: EndedTask | null;
  last_words: null;
  peek: Peek;
  follow_sessions: null;
  /** How the session stood before it was told. */
  stop: Peek;
  start: StartPlan;
  starting: Session | null;
  close: Closed[];
  resumable: Resumable[];
  /** `read`: it was too late, and the recipient is told instead. Still unread: another machine is yet to say which. */
  cancel: { state: MessageState; to: SessionRef };
  lookup: { id?: string; state: MessageState; from: SessionRef; to: SessionRef; question?: string };
  history: HistoryEntry[];
  message: HistoryEntry;
  status: { id: string; state: MessageState; from: SessionRef; to: SessionRef };
  states: MessageState[];
  follow: null;
  asks: AskSummary[];
  needs: Need[];
  /** What has been answered, or seen. Null if this same answer was stored before. */
  answer: Need | null;
  cancel_task: OpenTask;
  team: Team[];
  rang: null;
  trial_call: CallOutcome;
  watch: null;
  info: BrokerInfo;
  links: LinkReport[];
  /** How many messages were still waiting. */
  unlink: { abandoned: number };
}

export type Method = keyof typeof REQUESTS;
export type Params<M extends Method> = v.InferOutput<(typeof REQUESTS)[M]>;
