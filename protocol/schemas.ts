import * as v from "valibot";
import { wellFormed, wellFormedValue } from "../util/characters.ts";
import { orUndefined } from "../util/or-undefined.ts";
import { oneLine } from "../util/text.ts";
import { atMost, clipped, firstOf, limitedBy } from "./bounds.ts";
import { type ErrorCode, IntercomError } from "./errors.ts";
import { LIMITS } from "./limits.ts";
import type { State } from "./state.ts";

export const Id = v.pipe(
  v.string(),
  v.nonEmpty(),
  v.maxLength(LIMITS.labelChars),
  v.regex(/^\P{Cs}*$/u, "must be valid Unicode"),
);
/** JSON can spell infinity, as 1e999, but cannot write it back. */
export const Finite = v.pipe(v.number(), v.finite());
export const Count = v.pipe(v.number(), v.safeInteger(), v.minValue(0));
const Text = v.pipe(v.string(), v.transform(wellFormed));
const MessageText = limitedBy("messageBytes", Text);
export const Path = v.pipe(Text, v.maxLength(LIMITS.pathChars));
export const Label = v.pipe(
  v.string(),
  v.transform((text) => oneLine(text, LIMITS.labelChars)),
);

/** A field of the npm package of the same name, which is passed on. A malformed one is dropped, as an unknown one is. */
const passedOn = <S extends v.GenericSchema>(schema: S) => v.optional(v.fallback(v.optional(schema), undefined));

const Subagent = v.object({ runId: Label, agent: Label, index: Label, supervisorId: v.optional(Id) });

const Peer = v.object({
  id: v.pipe(Text, v.maxLength(LIMITS.labelChars)),
  name: Label,
  machine: v.optional(Label),
});
export const Peers = atMost(Peer, LIMITS.awaitedSessions);

const error = v.optional(Label);
const state = <const K extends string, const E extends v.ObjectEntries>(kind: K, entries: E) =>
  v.object({ kind: v.literal(kind), since: Finite, ...entries });

/** protocol/state.ts says what each means. */
const StateSchema: v.GenericSchema<unknown, State> = v.variant("kind", [
  state("working", { tool: v.optional(Label), isBetweenTurns: v.optional(v.boolean()) }),
  state("waiting", { on: Peers }),
  state("needs-person", { for: v.picklist(["dialog", "answer", "ask"]), title: v.optional(Label) }),
  state("held-up", { by: v.literal("retry"), until: v.optional(Finite), error }),
  state("held-up", { by: v.literal("job"), job: Label }),
  state("held-up", { by: v.literal("limit"), until: v.optional(Finite), error }),
  state("stopped", { leadId: v.optional(Id) }),
  state("failed", { cause: v.picklist(["error", "output-limit", "no-model"]), error }),
  state("idle", {}),
  state("stranded", {}),
  state("unwakeable", { cause: v.picklist(["config", "harness", "no-hooks"]), error, hasMail: v.boolean() }),
  state("suspended", {}),
  state("away", { isLinkDown: v.optional(v.boolean()) }),
]);

/** What a session says about itself. The broker adds the id. */
export const Profile = v.object({
  name: v.optional(Label),
  cwd: Path,
  model: Label,
  pid: Finite,
  startedAt: Finite,
  lastActivity: Finite,
  /** One of a kind that this release does not know is dropped, and the old fields then speak for it. */
  state: v.optional(v.fallback(v.optional(StateSchema), undefined)),
  /** These four say the same to older releases. See old-fields.ts. */
  status: v.optional(Label),
  holdup: v.nullish(Label),
  paused: v.optional(v.boolean()),
  isResting: v.optional(v.boolean()),
  contextPct: v.nullish(Finite),
  /** For the whole conversation so far, as far as its agent tells. Tokens that were read from a cache count. */
  tokensUsed: v.optional(Finite),
  costUsd: v.optional(Finite),
  tmuxPane: v.optional(Label),
  /** `name` is only the fallback name of an unnamed session. */
  runtimeFallbackAlias: v.optional(v.boolean()),
  /** Differs from the intercom id under `PI_INTERCOM_STABLE_ID`. */
  piSessionId: v.optional(Id),
  /** The directory that a pi session was begun in, if that is not `cwd`. pi's ids are unique only within it. */
  project: v.optional(Path),
  /** The top of its git repository, or else its directory. The library and the command show this as `project`. */
  projectRoot: v.optional(Path),
  /** The top of the checkout that it is in. */
  worktree: v.optional(Path),
  branch: v.optional(Label),
  /** The same for the sessions that follow each other in one terminal, as after `/new`. */
  terminal: v.optional(Id),
  /** A model reads this session's mail, and must be told when an ask that it has read is given up. */
  isAgent: v.optional(v.boolean()),
  /** Someone can answer by hand there. */
  hasPerson: v.optional(v.boolean()),
  /** It acts on a `stop` frame. */
  canStop: v.optional(v.boolean()),
  /** It acts on a `close` frame. */
  canClose: v.optional(v.boolean()),
  /** How its conversation is opened again: the file that pi saves it in, or for another agent, a command for the person. */
  sessionFile: v.optional(Path),
  resumeCommand: v.optional(Path),
  /** As a lead or as a worker, it knows that a task can pause. An older broker drops this, on either machine. */
  knowsPauses: v.optional(v.boolean()),
  subagent: v.optional(Subagent),
  /** An invocation of the command, whose directory is only where it happened to be run. */
  roaming: v.optional(v.boolean()),
  /** It will not read its mail, so it takes over nobody's. */
  sendsOnly: v.optional(v.boolean()),
  contextTokens: passedOn(Finite),
  contextWindow: passedOn(Finite),
  herdrPaneId: passedOn(Label),
});
export type Profile = v.InferOutput<typeof Profile>;

export const Presence = v.partial(
  v.pick(Profile, [
    "name",
    "model",
    "state",
    "status",
    "contextPct",
    "tokensUsed",
    "costUsd",
    "runtimeFallbackAlias",
    "paused",
    "holdup",
    "cwd",
    "worktree",
    "branch",
    "isResting",
    "subagent",
    "contextTokens",
    "contextWindow",
    "herdrPaneId",
  ]),
);
export type Presence = v.InferOutput<typeof Presence>;

export const MachineName = v.pipe(
  v.string(),
  v.regex(/^[a-z0-9][a-z0-9_-]{0,62}$/, "must be 1 to 63 of a-z 0-9 _ -, beginning with a letter or digit"),
);

export const Session = v.object({
  id: Id,
  ...Profile.entries,
  trustedLocal: passedOn(v.boolean()),
  /** Set by the broker for a session on another machine, whose id and name then end in `@<machine>`. */
  machine: v.optional(Label),
});
export type Session = v.InferOutput<typeof Session>;

/** Enough of a session to name it. */
export const SessionRef = v.pick(Session, ["id", "name", "cwd", "machine"]);
export type SessionRef = v.InferOutput<typeof SessionRef>;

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

/** Validates `input`, or throws an error that gives the path of the first fault. */
export function parse<S extends v.GenericSchema>(
  schema: S,
  input: unknown,
  code: ErrorCode,
  subject: string,
): v.InferOutput<S> {
  const result = v.safeParse(schema, input, { abortEarly: true });
  if (result.success) return result.output;
  const [issue] = result.issues;
  const path = (issue.path ?? []).map(({ key }) => (typeof key === "number" ? `[${key}]` : `.${String(key)}`));
  const missing = path.length > 0 && issue.input === undefined && issue.message.startsWith("Invalid");
  throw new IntercomError(code, `${subject}${path.join("")}: ${missing ? "is required" : oneLine(issue.message, 200)}`);
}

/** Undefined unless `text` is JSON that fits the schema. */
export function fromJson<S extends v.GenericSchema>(schema: S, text: string): v.InferOutput<S> | undefined {
  return orUndefined(() => v.parse(schema, JSON.parse(text)));
}
