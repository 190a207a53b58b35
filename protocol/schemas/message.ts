import * as v from "valibot";
import { wellFormedValue } from "../../util/characters.ts";
import { atMost, clipped, firstOf, limitedBy } from "../bounds.ts";
import { LIMITS } from "../limits.ts";
import { Finite, Id, Label, passedOn, Text } from "./fields.ts";
import { Session } from "./session.ts";

const MessageText = limitedBy("messageBytes", Text);

export const Attachment = v.object({
  type: v.picklist(["file", "snippet", "context"]),
  name: MessageText,
  content: MessageText,
  language: v.optional(MessageText),
  /** The file was not UTF-8, and this is what it was taken to be. */
  guessedEncoding: v.optional(Label),
});
export type Attachment = v.InferOutput<typeof Attachment>;

/** A `task` is work whose ending its sender is told. A `result` ends a task. `info` is neither. */
export const Kind = v.picklist(["task", "result", "info"], "must be task, result or info");
export type Kind = v.InferOutput<typeof Kind>;

const TaskIds = firstOf(Id, LIMITS.unreadMessages);

/** How a worker says that a task has ended. Release 1.2 refuses any other value. Where several fit, the first counts. */
export const TaskOutcome = v.picklist(["reported", "failed", "stopped", "unreported", "unworked"]);
export type TaskOutcome = v.InferOutput<typeof TaskOutcome>;

export const LastWords = clipped(LIMITS.lastWordsChars);

/** What became of tasks that one session gave another. */
export const TaskEnding = v.object({
  /** The ids of their messages. */
  tasks: TaskIds,
  outcome: TaskOutcome,
  /** Completes "Your task has ended: …". */
  reason: Label,
  lastWords: v.optional(LastWords),
  /** With `reported`: the id of the message that is their result. */
  resultId: v.optional(Id),
  /** Work was done for them, so that their notice begins a new thread. */
  followsWork: v.optional(v.boolean()),
  wakes: v.optional(Finite),
});
export type TaskEnding = v.InferOutput<typeof TaskEnding>;

/** A question for the person, and what they said. With `isTyped`, that is only what they next typed at the session named `asker`. */
export const UserAnswer = v.object({
  asker: Label,
  question: LastWords,
  answer: LastWords,
  isTyped: v.optional(v.boolean()),
});
export type UserAnswer = v.InferOutput<typeof UserAnswer>;
export const UserAnswers = atMost(UserAnswer, LIMITS.userAnswers);

export const Message = v.object({
  id: Id,
  timestamp: Finite,
  content: v.object({
    text: MessageText,
    attachments: v.optional(limitedBy("messageBytes", v.array(Attachment))),
    guessedEncoding: v.optional(Label),
  }),
  replyTo: v.optional(Id),
  expectsReply: v.optional(v.boolean()),
  supersedes: v.optional(Id),
  noWake: v.optional(v.boolean()),
  /** The start of the ask that this answers, so that a late answer can name it. */
  question: v.optional(Label),
  /** How many messages in a row have answered each other with no work in between. */
  hops: v.optional(Finite),
  /** Names the exchange that `hops` is counted in. */
  thread: v.optional(Id),
  /** Set on a copy of a broadcast: how many broadcasts in a row have answered each other, this one included. */
  broadcast: v.optional(Finite),
  /** How many wakes in a row have led to this message since a person last spoke. */
  wakes: v.optional(Finite),
  /** As its sender declared it. Without it, the broker guesses. */
  kind: v.optional(Kind),
  /** Set by the broker: it is a task, declared or guessed. */
  task: v.optional(v.boolean()),
  /** Set by the broker: the recipient's tasks whose result this is. Unless that was declared, it may yet turn out not to be. */
  resultOf: v.optional(TaskIds),
  /** Set by the broker beside `resultOf`: that task had already ended. */
  isLateResult: v.optional(v.boolean()),
  /** Set by the broker on mail between a lead and its worker: what the person has answered its sender. */
  userAnswers: v.optional(UserAnswers),
  /** Set by the broker on a notice: the recipient's tasks that are paused, or are stuck behind something else. */
  paused: v.optional(v.object({ tasks: TaskIds, lastWords: v.optional(LastWords) })),
  /** Set by the broker on a notice: how tasks of the recipient's have ended, and which session had them. */
  ending: v.optional(TaskEnding),
  worker: v.optional(Session),
  /** Set by the broker on a notice: the id of a message for the recipient that expired unread. */
  missed: v.optional(Id),
  /** The loop guard took this message's wake away. */
  muted: v.optional(v.boolean()),
  /** A person typed it, in the overlay or with `/intercom`. */
  byHand: v.optional(v.boolean()),
  /** Beside `byHand`: it also starts a session that its person has stopped. */
  resumes: v.optional(v.boolean()),
  /** An ask for `@user`, or for the person at the session. No model sees it, and only an answer by hand closes it. */
  human: v.optional(v.boolean()),
  /** An answer that reports the failure of the command that was to give it. */
  failed: v.optional(v.boolean()),
  /** Set by the broker: the id of a message from the recipient that the sender had not read when it wrote this. */
  crossed: v.optional(Id),
  /** On an ask: other sessions' tool calls that the asker's process was started in. */
  within: v.optional(firstOf(Id, LIMITS.enclosingCalls)),
  /** The questions of an interview, for whoever can show them as a form. */
  interview: v.optional(limitedBy("messageBytes", v.pipe(v.unknown(), v.transform(wellFormedValue)))),
  /** The id of an earlier message that this one says again. It is only shown. */
  retryOf: passedOn(Id),
  /** The extension that sent it through the outbox. */
  provenance: passedOn(v.object({ type: Label, extensionId: Label, extensionName: Label, requestId: Id })),
  /** `replyTo`, where a version 1 broker would refuse that. */
  lateReplyTo: passedOn(Id),
  senderSequence: passedOn(Finite),
  crossMachine: passedOn(
    v.object({
      type: Label,
      version: Finite,
      origin: v.object({ name: Label, sessionId: Label, machine: Label }),
      trust: Label,
    }),
  ),
});
export type Message = v.InferOutput<typeof Message>;

/** How a message can end. `unconfirmed`: it went to another machine, from which no word came in time. */
export const EndState = v.picklist(["read", "cancelled", "superseded", "expired", "unconfirmed"]);
export type EndState = v.InferOutput<typeof EndState>;

export const MessageState = v.picklist(["queued", "received", ...EndState.options]);
export type MessageState = v.InferOutput<typeof MessageState>;

/** An ask that can be answered: its asker is still `waiting`, or has stopped, so an answer would be `late`. */
export const AskState = v.picklist(["waiting", "late"]);
export type AskState = v.InferOutput<typeof AskState>;
