import * as v from "valibot";
import { checkedLater, clipped, firstOf, lastOf, limitedBy } from "./bounds.ts";
import type { ErrorCode } from "./errors.ts";
import { LIMITS, TIMING } from "./limits.ts";
import type { Outlook } from "./outlook.ts";
import { Need } from "./person.ts";
import type { HistoryEntry, OpenTask } from "./requests.ts";
import { Finite, Id, Label, MachineName, Path } from "./schemas/fields.ts";
import { AskState, Message, MessageState } from "./schemas/message.ts";
import { Presence, Profile, Session } from "./schemas/session.ts";

/** Both sides must name this feature before either sends a frame that version 1 lacks. */
export const MAILBOX_FEATURE = "mailbox-v1";
/** Waits that pause and resume, word of why an ask is not being answered, and of a sender's leaving. */
export const WAITS_FEATURE = "waits-v1";
/** Tasks, their endings, and a look at what a session is doing. */
export const TASKS_FEATURE = "tasks-v1";
/** Word of the files that the sessions of one project have changed. */
export const FILES_FEATURE = "files-v1";
/** A session's `state`, and word of whether what a client waits for can make progress. */
export const STATES_FEATURE = "states-v1";
/** Kinds of mail, tasks that pause, and word of only those tasks that have changed. */
export const DECLARED_TASKS_FEATURE = "tasks-v2";
/** The address `@user`, word of what waits for the person, and calls to them. */
export const PERSON_FEATURE = "person-v1";
/** Starting, closing and resuming sessions, and a lead's stop. */
export const STARTS_FEATURE = "starts-v1";
export const FEATURES = [
  MAILBOX_FEATURE,
  WAITS_FEATURE,
  TASKS_FEATURE,
  FILES_FEATURE,
  STATES_FEATURE,
  DECLARED_TASKS_FEATURE,
  PERSON_FEATURE,
  STARTS_FEATURE,
];
/** Only a broker names these. A client shows that it knows channels by joining one. */
export const CHANNELS_FEATURE = "extension-bus-v1";
/** A version 1 broker that names it also knows receipts and withdrawals. */
export const EXACT_SEND_FEATURE = "exact-send-v1";

export function frame<const T extends string, const E extends v.ObjectEntries>(type: T, entries: E) {
  return v.object({ type: v.literal(type), ...entries });
}

const Strings = v.array(v.string());
/** What the broker only looks up or says back. One that has been cut matches nothing. */
const Word = clipped(LIMITS.labelChars);
const Keys = firstOf(clipped(LIMITS.pathChars), LIMITS.listedMail);
/** A later release may have codes that this one lacks. */
export const Code = v.pipe(
  v.custom<ErrorCode>((code) => typeof code === "string"),
  v.maxLength(LIMITS.labelChars),
);

/** An ask that a reconnecting client still waits on. One that was never `confirmed` is about to be resent. */
const WaitingAsk = v.object({ id: Id, confirmed: v.boolean(), blocking: v.optional(v.boolean()) });
export type WaitingAsk = v.InferOutput<typeof WaitingAsk>;

/** The whole, real path of each file, and when it was changed. Oldest first. */
const FileChanges = lastOf(v.tuple([Path, Finite]), LIMITS.changedFiles);

const Variable = v.optional(clipped(LIMITS.variableChars));
/** What lets `ssh` log in from a client's terminal: its `SSH_AUTH_SOCK` and its `PATH`. */
const Login = v.object({ agent: Variable, path: Variable });
export type Login = v.InferOutput<typeof Login>;

const Receipt = v.object({ messageId: Id, status: Label, timestamp: Finite, detail: v.optional(Label) });

export const Namespace = v.pipe(
  v.string(),
  v.regex(/^[a-z0-9][a-z0-9._/-]{0,63}$/, "must be 1 to 64 of a-z 0-9 . _ / -, beginning with a letter or digit"),
);
const Memberships = v.pipe(
  v.array(v.object({ namespace: Namespace, ownerEligible: v.boolean() })),
  v.maxLength(LIMITS.channelsPerSession),
);
export type Memberships = v.InferOutput<typeof Memberships>;
const Unchecked = v.optional(checkedLater(v.unknown()));
const ownership = { ownerId: v.optional(v.string()), ownerEpoch: v.optional(v.string()) };

export const CLIENT_FRAMES = {
  register: frame("register", {
    session: v.object({ ...Profile.entries, extensions: v.optional(Memberships) }),
    sessionId: v.optional(Id),
    scopeId: v.optional(Path),
    features: v.optional(firstOf(Word, LIMITS.features)),
    /** The same token on a new connection replaces the old one instead of colliding with it. */
    instance: v.optional(Id),
    /** Reads the roster and the history without joining. */
    observer: v.optional(v.boolean()),
    waiting: v.optional(firstOf(WaitingAsk, LIMITS.listedMail, ({ id }) => id)),
    /** Ids of the sends that are about to be repeated, in order. */
    unconfirmed: v.optional(firstOf(Id, LIMITS.listedMail)),
    /** The keys of the unread mail that the client holds from this journal, so that it can be told which is gone. */
    holding: v.optional(v.object({ journal: Word, keys: Keys })),
    historyDays: v.optional(v.pipe(Finite, v.minValue(0))),
    login: v.optional(Login),
    /** The client finds that its `cwd` does not exist. */
    lacksFolder: v.optional(v.boolean()),
  }),
  /** In place of `register`, from a link process. The connection then carries the frames of `far-frames.ts`. */
  link: frame("link", {
    machine: MachineName,
    /** The link that reaches it. Without one, that machine has connected to this. */
    link: v.optional(MachineName),
    /** Tells two machines of one name apart, and knows one machine under two. */
    machineId: v.optional(Id),
    /** That machine is believed when it says that a person typed a message. */
    byHand: v.optional(v.boolean()),
    outageMs: v.optional(v.pipe(v.number(), v.minValue(1), v.maxValue(TIMING.longestMs))),
  }),
  unregister: frame("unregister", { returning: v.optional(v.boolean()) }),
  presence: frame("presence", Presence.entries),
  list: frame("list", { requestId: Id }),
  send: frame("send", { to: Unchecked, message: checkedLater(v.looseObject({ id: clipped(LIMITS.pathChars) })) }),
  health: frame("health", { requestId: Id }),
  message_receipt: frame("message_receipt", { receipt: v.fallback(v.optional(Receipt), undefined) }),
  cancel_ask: frame("cancel_ask", { messageId: Id }),
  cancel_message: frame("cancel_message", { messageId: Id }),

  extension_capabilities_update: frame("extension_capabilities_update", { extensions: Memberships }),
  extension_publish: frame("extension_publish", {
    namespace: Word,
    audience: Unchecked,
    ownerOnly: Unchecked,
    ownerEpoch: Unchecked,
    payload: v.optional(limitedBy("publishBytes", v.unknown())),
  }),
  extension_state_commit: frame("extension_state_commit", {
    namespace: Word,
    ownerEpoch: Unchecked,
    expectedRevision: Unchecked,
    payload: v.optional(limitedBy("channelStateBytes", v.unknown())),
  }),

  files_changed: frame("files_changed", { files: FileChanges }),
  request: frame("request", { requestId: Id, method: Word, params: checkedLater(v.unknown()) }),
  /** `begun`: those of the received that are being acted on. */
  ack: frame("ack", { received: Keys, begun: v.optional(Keys), read: Keys }),
};

export const BROKER_FRAMES = {
  registered: frame("registered", {
    sessionId: Id,
    features: v.optional(Strings),
    /** Keys of the asks that this session can still answer. */
    openAsks: v.optional(Strings),
    /** Those of the `unconfirmed` sends that were refused. Repeating one could put it behind a later message. */
    refused: v.optional(Strings),
    problems: v.optional(Strings),
    journal: v.optional(v.string()),
    /** Of the package. The first release does not say. */
    version: v.optional(v.string()),
    builtAt: v.optional(v.number()),
  }),
  sessions: frame("sessions", { requestId: v.string(), sessions: v.array(Session) }),
  message: frame("message", {
    from: Session,
    message: Message,
    ask: v.optional(AskState),
    /** Read earlier, and offered again only because it is an open ask. */
    read: v.optional(v.boolean()),
    senderLeft: v.optional(v.boolean()),
  }),
  delivered: frame("delivered", { messageId: v.string(), delivery: v.optional(v.string()) }),
  delivery_failed: frame("delivery_failed", { messageId: v.string(), reason: v.string(), code: v.optional(Code) }),
  session_joined: frame("session_joined", { session: Session }),
  presence_update: frame("presence_update", { session: Session }),
  session_left: frame("session_left", { sessionId: v.string(), returning: v.optional(v.boolean()) }),
  error: frame("error", {
    error: v.string(),
    code: v.optional(Code),
    /** With `E_SESSION_HELD`: the session that has the id. */
    holder: v.optional(v.unknown()),
  }),
  health_ok: frame("health_ok", { requestId: v.string(), protocol: v.string(), version: v.number() }),
  message_receipt: frame("message_receipt", { from: Session, receipt: Receipt }),
  message_control: frame("message_control", {
    from: Session,
    control: v.object({
      messageId: Id,
      action: v.picklist(["cancel", "supersede"]),
      timestamp: v.number(),
      supersededBy: v.optional(Id),
    }),
  }),

  extension_owner: frame("extension_owner", { namespace: v.string(), ...ownership }),
  extension_message: frame("extension_message", {
    namespace: v.string(),
    fromSessionId: v.string(),
    ...ownership,
    payload: v.unknown(),
  }),
  extension_state: frame("extension_state", { namespace: v.string(), revision: v.number(), payload: v.unknown() }),
  extension_state_result: frame("extension_state_result", {
    namespace: v.string(),
    committed: v.boolean(),
    revision: v.number(),
    reason: v.optional(v.string()),
  }),

  response: frame("response", {
    requestId: v.string(),
    result: v.optional(v.unknown()),
    error: v.optional(v.object({ code: Code, message: v.string() })),
  }),
  receipt: frame("receipt", { messageId: v.string(), state: MessageState }),
  withdrawn: frame("withdrawn", { key: v.string(), state: MessageState }),
  ask_changed: frame("ask_changed", { key: v.string(), ask: v.optional(AskState) }),
  ask_failed: frame("ask_failed", { messageId: v.string(), code: Code, reason: v.string() }),
  /** The outlooks that have changed, each by the id of the client's ask or task, or the one that it gave in `follow_sessions`. */
  outlooks: frame("outlooks", { outlooks: v.custom<[string, Outlook][]>(Array.isArray) }),
  /** For a client that takes no outlooks: why the asked model cannot answer for now, or, without a reason, that it can again. */
  ask_stalled: frame("ask_stalled", { messageId: v.string(), reason: v.optional(v.string()) }),
  /** All the open tasks that the client has given or been given, oldest first. */
  tasks: frame("tasks", { tasks: v.custom<OpenTask[]>(Array.isArray) }),
  /** After the first `tasks`: those that have begun or changed, and the keys of those that are no longer the client's. */
  tasks_changed: frame("tasks_changed", { changed: v.custom<OpenTask[]>(Array.isArray), gone: Strings }),
  /** Adds to what is known of another session of the project. Also sent when that one leaves or returns. */
  files_changed: frame("files_changed", { session: Session, isConnected: v.boolean(), files: FileChanges }),
  /** A person, or the lead `leadId`, wants the run under way to be aborted. */
  stop: frame("stop", { by: v.string(), leadId: v.optional(v.string()) }),
  /** The process is to end at once. */
  close: frame("close", {}),
  /** To an agent: all that waits for the person in its project, or on a linked machine. */
  needs: frame("needs", { needs: v.array(Need) }),
  /** To one agent at a time, until one says with `rang` that it has reached a terminal. */
  ring: frame("ring", { callId: v.string(), title: v.string(), text: v.string() }),
  logged: frame("logged", { entry: v.custom<HistoryEntry>((entry) => typeof entry === "object") }),
};

type FramesOf<T extends Record<string, v.GenericSchema>> = { [K in keyof T]: v.InferOutput<T[K]> };
export type ClientFrames = FramesOf<typeof CLIENT_FRAMES>;
export type BrokerFrames = FramesOf<typeof BROKER_FRAMES>;
export type ClientFrame = ClientFrames[keyof ClientFrames];
export type BrokerFrame = BrokerFrames[keyof BrokerFrames];

/** The frame's `type`, if it is one of `known`. */
export function typeIn<T extends object>(known: T, frame: unknown): keyof T | undefined {
  const type = typeof frame === "object" && frame !== null && "type" in frame ? frame.type : undefined;
  return typeof type === "string" && Object.hasOwn(known, type) ? (type as keyof T) : undefined;
}
