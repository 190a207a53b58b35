import * as v from "valibot";
import { AskState, Message, MessageState, Party, Session } from "../../protocol/schemas.ts";

export const FORMAT = "pi-intercom-journal";
export const FORMAT_VERSION = 1;

/** The first line. `segment` is when the file was begun, and names it once it has become history. */
const Header = v.object({ format: v.literal(FORMAT), version: v.number(), segment: v.fallback(v.number(), 0) });
export type Header = v.InferOutput<typeof Header>;

/** Lines above this one were carried over from the previous segment, so they are not history twice. */
export const CHECKPOINT = '{"type":"checkpoint"}';

/** What the broker remembers of a recent send, to answer a resend as it answered the original. */
const Receipt = v.object({ id: v.string(), to: v.string(), state: MessageState, fingerprint: v.number() });
export type Receipt = v.InferOutput<typeof Receipt>;

const StoredBook = v.object({ reached: v.array(v.tuple([v.string(), v.string()])), contacts: v.array(v.string()) });
export type StoredBook = v.InferOutput<typeof StoredBook>;

const SessionRecord = v.object({
  type: v.literal("session"),
  scope: v.string(),
  session: Session,
  leftAt: v.optional(v.number()),
  sent: v.optional(v.array(Receipt)),
  book: v.optional(StoredBook),
});
export type SessionRecord = v.InferOutput<typeof SessionRecord>;

const MailRecord = v.object({
  type: v.literal("mail"),
  scope: v.string(),
  at: v.number(),
  from: Session,
  to: Party,
  message: Message,
  /** What the sender called the recipient, if not its id. */
  address: v.optional(v.string()),
  ask: v.optional(AskState),
  blocking: v.optional(v.boolean()),
  read: v.optional(v.boolean()),
  lateAt: v.optional(v.number()),
});
export type MailRecord = v.InferOutput<typeof MailRecord>;

const UpdateRecord = v.object({
  type: v.literal("update"),
  scope: v.string(),
  at: v.number(),
  from: v.string(),
  id: v.string(),
  state: v.optional(v.picklist(["read", "cancelled", "superseded", "expired"])),
  ask: v.optional(v.picklist(["late", "closed"])),
  to: v.optional(Party),
});
export type UpdateRecord = v.InferOutput<typeof UpdateRecord>;

const JournalRecord = v.variant("type", [MailRecord, UpdateRecord, SessionRecord]);
export type JournalRecord = v.InferOutput<typeof JournalRecord>;

function decode<S extends v.GenericSchema>(schema: S, line: Buffer): v.InferOutput<S> | undefined {
  try {
    return v.parse(schema, JSON.parse(line.toString()));
  } catch {
    return undefined;
  }
}

/** Undefined if the line is damaged. */
export function decodeRecord(line: Buffer): JournalRecord | undefined {
  return decode(JournalRecord, line);
}

export function decodeHeader(line: Buffer): Header | undefined {
  return decode(Header, line);
}

export function isCheckpoint(line: Buffer): boolean {
  return line.length === CHECKPOINT.length && line.toString() === CHECKPOINT;
}
