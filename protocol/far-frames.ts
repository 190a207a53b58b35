// What two brokers say to each other through a link, and what a link process says to its own broker.
// Any frame may be lost or repeated. So each states facts rather than changes, and mail carries numbers.

import * as v from "valibot";
import { atMost, checkedLater, clipped, firstOf } from "./bounds.ts";
import { Code, frame } from "./frames.ts";
import { LIMITS } from "./limits.ts";
import { Need } from "./person.ts";
import { Answer } from "./requests.ts";
import { Count, Finite, Id, Label, Path } from "./schemas/fields.ts";
import { AskState, LastWords, MessageState } from "./schemas/message.ts";
import { Peers, Session } from "./schemas/session.ts";

/** The fault of a link that has not yet succeeded or failed. */
export const CONNECTING = "it is still connecting";

/** What a link process exits with when a login was refused. */
export const LOGIN_REFUSED = 77;

const Flag = v.optional(v.boolean());
const Fault = v.object({ code: Code, reason: Path });

/** Times in a session count back from when it was sent, so that the two clocks need not agree. */
const FarSession = v.object({
  scope: Path,
  session: Session,
  /** Undefined while it is connected. */
  awayMs: v.optional(Count),
  /** Its supervisor is on the machine that receives this. */
  isSupervisedThere: Flag,
  /** It has a person, and its machine will put an ask with `human` to that person. */
  takesHumanAsks: Flag,
  lastWords: v.optional(LastWords),
  /** The sessions that have its open tasks and asks. An older machine does not say. */
  awaits: v.optional(Peers),
  /** While no run is under way: the ids of its open tasks. The ending of any other is on its way. */
  holds: v.optional(firstOf(Id, LIMITS.unreadMessages)),
  /** Only on a link that is trusted with what a person says. `at` counts back, as the other times do. */
  needs: v.optional(atMost(Need, LIMITS.needs)),
  /** Its own machine has run a `notifyCommand` for those. */
  hasCommand: Flag,
  /** What its machine calls the one that receives this. */
  callsYou: v.optional(Label),
});
export type FarSession = v.InferOutput<typeof FarSession>;

/** How far a message has got on its recipient's machine. */
export const FarStatus = v.object({
  number: Count,
  state: MessageState,
  begun: Flag,
  /** For an ask: why the model cannot answer, and that its session has gone. */
  stall: v.optional(Label),
  hasLeft: Flag,
  /** Why it was not taken, or has expired. */
  fault: v.optional(Fault),
});
export type FarStatus = v.InferOutput<typeof FarStatus>;

/** How an ask stands on its sender's machine. Without `ask` it is closed. */
const FarAsk = v.object({ number: Count, ask: v.optional(AskState), blocking: Flag });
export type FarAsk = v.InferOutput<typeof FarAsk>;

/** `journal` names the journal that gave out the numbers. */
export const FAR_FRAMES = {
  link_accepted: frame("link_accepted", {}),
  /** From the link process: earlier frames may have been lost, so all is to be said again. The broker echoes it. */
  link_begin: frame("link_begin", { run: Count, isThere: v.boolean() }),
  /** From the link process. Without `fault`, frames pass both ways. */
  link_state: frame("link_state", {
    fault: v.optional(Label),
    delayMs: v.optional(Finite),
    /** The machine has said that it removed its link, or the carrier no longer has a place for its mail. */
    gone: v.optional(v.picklist(["said", "unlisted"])),
  }),

  /** Asks for a whole `status`. */
  begin: frame("begin", { journal: Id }),
  /** With `isWhole`, there are no others. */
  sessions: frame("sessions", { sessions: atMost(FarSession, LIMITS.listedSessions), isWhole: Flag }),
  mail: frame("mail", {
    journal: Id,
    ...FarAsk.entries,
    /** The number of the unread message before it, which must be taken first. */
    after: Count,
    /** Nothing more need be said of messages with lower numbers. */
    oldest: Count,
    from: FarSession,
    to: Id,
    ageMs: Count,
    /** Checked apart, since a bad one is only refused. Left out if its sender has withdrawn it. */
    message: v.optional(checkedLater(v.unknown())),
    /** In place of being delivered, it cancels the message with this id. */
    withdraws: v.optional(Id),
  }),
  /** With `upTo`, every other ask up to that number is closed. */
  asks: frame("asks", { journal: Id, asks: atMost(FarAsk, LIMITS.listedMail), upTo: v.optional(Count) }),
  /** With `taken`, the highest number that has been stored. Every other message up to it has been read. */
  status: frame("status", {
    journal: clipped(LIMITS.labelChars),
    mail: atMost(FarStatus, LIMITS.listedMail),
    taken: v.optional(Count),
  }),
  /** Whoever wants it repeats it until the session is seen to have stopped. */
  stop: frame("stop", { scope: Path, to: Id, by: Label, leadId: v.optional(Id) }),
  /** The person's answer to one of the `needs` of the session `to`. It is repeated until `answered` has its `token`. */
  answer: frame("answer", { token: Id, scope: Path, to: Id, messageId: Id, answer: v.optional(Answer) }),
  answered: frame("answered", { token: Id, fault: v.optional(Fault) }),
};

export type FarFrames = { [T in keyof typeof FAR_FRAMES]: v.InferOutput<(typeof FAR_FRAMES)[T]> };
export type FarFrame = FarFrames[keyof FarFrames];

/** For two machines that have one name. */
export const RENAME_ADVICE =
  'On one of the two, put { "crossMachine": { "machineName": "…" } } in the config file, whose path "pi-intercom doctor" shows. Where the two share a home, edit the file machine.name in its folder instead.';

export const UPDATE_ADVICE = "Update pi-intercom on both machines.";
