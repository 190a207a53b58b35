import * as v from "valibot";
import { FarStatus } from "../../protocol/far-frames.ts";
import { Launch } from "../../protocol/launch.ts";
import { fromJson } from "../../protocol/parse.ts";
import { AskState, EndState, Message, MessageState, UserAnswers } from "../../protocol/schemas/message.ts";
import { Session, SessionRef } from "../../protocol/schemas/session.ts";
import { PERSON } from "../../protocol/state.ts";

export const FORMAT = "pi-intercom-journal";
/**
 * A journal has the lowest version that its lines need, so that earlier releases open it wherever they would not damage it.
 * Version 2 adds index lines and machine lines, and version 3 tasks and what concerns the person.
 */
export const VERSIONS = { plain: 1, indexed: 2, withTasks: 3 } as const;
export const FORMAT_VERSION = VERSIONS.withTasks;

/** The first line. */
const Header = v.object({
  format: v.literal(FORMAT),
  version: v.number(),
  /** When the file was begun. It names the file once that has been retired. */
  segment: v.fallback(v.number(), 0),
  /** Handed on from one file to the next. */
  id: v.fallback(v.optional(v.string()), undefined),
  /** No message in the file is older. */
  oldest: v.fallback(v.optional(v.number()), undefined),
});
export type Header = v.InferOutput<typeof Header>;

/** Lines above this one were carried over from the previous segment, so they are not history twice. */
export const CHECKPOINT = '{"type":"checkpoint"}';

/** What the broker remembers of a recent send, to answer a resend as it answered the original. */
const RecentSend = v.object({ id: v.string(), to: v.string(), state: MessageState, fingerprint: v.number() });
export type RecentSend = v.InferOutput<typeof RecentSend>;

const StoredBook = v.object({ reached: v.array(v.tuple([v.string(), v.string()])), contacts: v.array(v.string()) });
export type StoredBook = v.InferOutput<typeof StoredBook>;

const SessionRecord = v.object({
  type: v.literal("session"),
  scope: v.string(),
  session: Session,
  leftAt: v.optional(v.number()),
  sent: v.optional(v.array(RecentSend)),
  book: v.optional(StoredBook),
  lastMailAt: v.optional(v.number()),
  launch: v.optional(Launch),
});
export type SessionRecord = v.InferOutput<typeof SessionRecord>;

/** Of a message to or from another machine. */
const FarTag = v.object({
  /** Given by its sender's broker, in the order of its journal. */
  number: v.number(),
  /** That journal, for a message from there. */
  journal: v.optional(v.string()),
  /** It is no message to deliver, but cancels the one with this id. */
  withdraws: v.optional(v.string()),
  /** It is no message to deliver, but carries the ending of tasks. */
  endsTasks: v.optional(v.boolean()),
});
export type FarTag = v.InferOutput<typeof FarTag>;

/** Another machine. The latest line replaces the earlier ones, except that `ended` adds up. */
const MachineRecord = v.object({
  type: v.literal("machine"),
  name: v.string(),
  link: v.optional(v.string()),
  machineId: v.optional(v.string()),
  isRemoved: v.optional(v.boolean()),
  outageMs: v.optional(v.number()),
  /** The last number that this broker has given out. */
  sent: v.number(),
  /** Set while no link serves it: nothing with a higher number has left. */
  sentUpTo: v.optional(v.number()),
  /** Messages up to this number may have been read by a broker there whose journal is gone. */
  inDoubtUpTo: v.optional(v.number()),
  /** Its journal, and the highest number taken from that. */
  journal: v.string(),
  taken: v.number(),
  /** Its messages that have ended here unread, for as long as it may not know. */
  ended: v.array(FarStatus),
});
export type MachineRecord = v.InferOutput<typeof MachineRecord>;

/** What a task's lead has been told of its pause. Each level says more than the one before. */
export const PAUSE_LEVELS = ["stopped", "limit", "needs-lead"] as const;
const Pause = v.object({ at: v.number(), level: v.picklist(PAUSE_LEVELS) });
export type Pause = v.InferOutput<typeof Pause>;

const Outcome = v.picklist(["done", "cancelled", "expired", "failed"]);

/** What became of a task. A later line for the same task replaces an earlier one. */
const TaskRecord = v.object({
  type: v.literal("task"),
  scope: v.string(),
  id: v.string(),
  at: v.number(),
  from: v.string(),
  to: v.string(),
  outcome: Outcome,
  resultId: v.optional(v.string()),
  awaitsLateResult: v.optional(v.boolean()),
});
export type TaskRecord = v.InferOutput<typeof TaskRecord>;

/** The person has been called for the cause that `key` names. */
const CallRecord = v.object({ type: v.literal("call"), key: v.string(), at: v.number() });
export type CallRecord = v.InferOutput<typeof CallRecord>;

/** A project's team has been at work since this time. The latest line for a project replaces the earlier ones. */
const ShiftRecord = v.object({
  type: v.literal("shift"),
  scope: v.string(),
  project: v.string(),
  since: v.number(),
  leadId: v.string(),
  /** The sessions whose present usage limit the person has been told of. */
  limited: v.array(v.string()),
  isOver: v.optional(v.boolean()),
});
export type ShiftRecord = v.InferOutput<typeof ShiftRecord>;

/** What the broker must know of a live message without reading its body. A field added here is kept through compaction. */
const Standing = v.object({
  replyTo: v.optional(v.string()),
  /** It is an ask for a person. */
  human: v.optional(v.boolean()),
  far: v.optional(FarTag),
  ask: v.optional(AskState),
  blocking: v.optional(v.boolean()),
  read: v.optional(v.boolean()),
  begun: v.optional(v.boolean()),
  lateAt: v.optional(v.number()),
  /** It is a task that has not ended. */
  task: v.optional(v.boolean()),
  /** Of a task: that its sender declared it, who has inherited it from its sender, and what that one has been told. */
  isDeclared: v.optional(v.boolean()),
  leadId: v.optional(v.string()),
  pause: v.optional(Pause),
  userAnswers: v.optional(UserAnswers),
  isResult: v.optional(v.boolean()),
});
export type Standing = v.InferOutput<typeof Standing>;
/** Every field, undefined. */
export const NO_STANDING = v.getDefaults(Standing);

/** All of a record that is not named here is its standing. */
export function standingOf({ type, scope, at, from, to, message, address, ...standing }: MailRecord): Standing {
  standing.replyTo = message.replyTo;
  standing.human = message.human;
  return standing;
}

const MailRecord = v.object({
  type: v.literal("mail"),
  scope: v.string(),
  at: v.number(),
  from: Session,
  to: SessionRef,
  message: Message,
  /** What the sender called the recipient, if not its id. */
  address: v.optional(v.string()),
  ...Standing.entries,
});
export type MailRecord = v.InferOutput<typeof MailRecord>;

const UpdateRecord = v.object({
  type: v.literal("update"),
  scope: v.string(),
  at: v.number(),
  from: v.string(),
  id: v.string(),
  state: v.optional(EndState),
  ask: v.optional(v.picklist(["late", "closed"])),
  task: v.optional(v.literal("closed")),
  /** With a task's end. Without `outcome`, a task is taken to be cancelled, unless it has expired unread. */
  ...v.partial(v.pick(TaskRecord, ["outcome", "resultId", "awaitsLateResult"])).entries,
  lead: v.optional(SessionRef),
  /** Null when the task goes on again. */
  pause: v.nullish(Pause),
  userAnswers: v.optional(UserAnswers),
  to: v.optional(SessionRef),
  begun: v.optional(v.boolean()),
});
export type UpdateRecord = v.InferOutput<typeof UpdateRecord>;

const [Int, Text] = [v.number(), v.string()];

/** Live mail whose bodies were left in a retired segment. A row's sender and recipient are positions in `sessions`. */
const IndexRecord = v.object({
  type: v.literal("index"),
  scope: v.string(),
  segment: v.number(),
  /** That segment holds no mail but live mail. */
  clean: v.optional(v.boolean()),
  /** Where its checkpoint ends. */
  carried: v.number(),
  sessions: v.array(v.string()),
  /** from, to, id, milliseconds after the segment was begun, size, offset, length, and the rest if there is any. */
  mail: v.array(v.tuple([Int, Int, Text, Int, Int, Int, Int, v.optional(Standing)])),
});
export type IndexRecord = v.InferOutput<typeof IndexRecord>;

/** What the broker keeps in memory of a message, and so what an index row holds. */
export interface IndexedMail {
  type: "live";
  scope: string;
  from: SessionRef;
  to: SessionRef;
  id: string;
  at: number;
  bytes: number;
  standing: Standing;
}

const RECORDS = [MailRecord, UpdateRecord, SessionRecord, MachineRecord, TaskRecord, CallRecord, ShiftRecord] as const;
export type JournalRecord = v.InferOutput<(typeof RECORDS)[number]>;
const Line = v.variant("type", [...RECORDS, IndexRecord]);

export function versionFor(record: JournalRecord | IndexedMail): number {
  switch (record.type) {
    case "live":
    case "mail": {
      const isTask = record.type === "live" ? record.standing.task : record.task;
      return isTask || record.to.id === PERSON || record.from.id === PERSON ? VERSIONS.withTasks : VERSIONS.plain;
    }
    case "task":
    case "call":
    case "shift":
      return VERSIONS.withTasks;
    case "machine":
      return VERSIONS.indexed;
    default:
      return VERSIONS.plain;
  }
}

/** Undefined if the line is damaged. */
export function decodeRecord(line: Buffer): JournalRecord | IndexRecord | undefined {
  return fromJson(Line, line.toString());
}

export function decodeHeader(line: Buffer): Header | undefined {
  return fromJson(Header, line.toString());
}

export function isCheckpoint(line: Buffer): boolean {
  return line.length === CHECKPOINT.length && line.toString() === CHECKPOINT;
}
