import type { EventEmitter } from "node:events";
import type { IntercomError } from "../protocol/errors.ts";
import type { ClientFrames } from "../protocol/frames.ts";
import type { Params } from "../protocol/requests.ts";
import type { Message, MessageState } from "../protocol/schemas/message.ts";
import type { JournalRecord } from "./journal/records.ts";
import type { LiveMail, Member } from "./sessions/members.ts";
import type { Judgement } from "./waits/rule.ts";

/** What the core tells its add-ons. Listeners run at once, and where an event says so, one can refuse by throwing. */
export type Events = EventEmitter<{
  registering: [frame: ClientFrames["register"]];
  /** A session has connected, and has not yet been given any mail. */
  joined: [member: Member];
  /** A session has been added, or what is known of it replaced. The journal's replay tells of these too. */
  memberPut: [member: Member];
  memberForgotten: [member: Member];
  /** `isUrgent`: it has come, gone, moved or been renamed. */
  sessionChanged: [member: Member, isUrgent: boolean];
  /** Something that no other event tells of may have changed whether a wait can go on. */
  waitsAffected: [];
  /** Whatever had changed has been judged, before the turn's frames go out. A listener can lower `validUntil`. */
  judged: [judgement: Judgement];
  /** The person has answered one of this far session's needs. A listener calls `done` with what its machine says. */
  answeringFar: [member: Member, params: Params<"answer">, done: (refusal?: IntercomError) => void];
  /** A person, or the lead `leadId`, wants this session's run stopped. A listener can refuse. */
  stopping: [member: Member, by: string, leadId: string | undefined];
  /** No session has this address. A listener can add a sentence to the error. */
  notFound: [to: string, remarks: string[]];

  /** A message is about to be stored. `written` is its address as the sender gave it. A listener can refuse. */
  accepting: [mail: { from: Member; to: Member; message: Message; bytes: number; written: string | undefined }];
  /** The ledger has it from now on, or no longer. The journal's replay tells of these too. */
  mailAdded: [mail: LiveMail];
  mailEnded: [mail: LiveMail];
  /** It has just been stored, or something has changed that is its asker's to say, or its recipient's. */
  mailPosted: [mail: LiveMail, message: Message];
  mailChanged: [mail: LiveMail, by: "asker" | "recipient"];
  /** Its sender should learn that it has got this far. */
  mailProgressed: [mail: LiveMail, state: MessageState];
  /** Its recipient should drop it, if it still has it. */
  mailRecalled: [from: Member, to: Member, messageId: string];

  /** The journal has a record that is not the core's. */
  otherRecord: [record: JournalRecord];
  /** A listener can add its own records to a new journal. */
  compacting: [records: JournalRecord[]];
}>;
