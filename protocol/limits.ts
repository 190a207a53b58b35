const KiB = 1024;
const MiB = 1024 * KiB;
const SECOND = 1000;
const HOUR = 3600 * SECOND;
export const DAY_MS = 24 * HOUR;

export const LIMITS = {
  /** Text and attachments of one message, as UTF-8. */
  messageBytes: 8 * MiB,
  /** Twice a message, which leaves room for JSON's escapes. */
  frameBytes: 16 * MiB,
  frameDepth: 64,
  /** Enough for a message that is all empty attachments. */
  frameValues: 1_000_000,
  v1FrameBytes: 1 * MiB,
  unreadMessages: 10_000,
  unreadBytes: 64 * MiB,
  unreadAgeMs: DAY_MS,
  historyBytes: 256 * MiB,
  liveSessions: 1024,
  awaySessions: 2048,
  awayAgeMs: 7 * DAY_MS,
  /** How many of the sessions that it waits for a state names, and how many a client can follow. */
  awaitedSessions: 1024,
  /** For each lead, and for each worker. */
  openTasks: 1000,
  /** How many ended tasks are remembered, beside the limit on their age. */
  endedTasks: 10_000,
  openAsksPerSession: 10_000,
  /** Unread mail and open asks for one other machine, whose states must fit in one frame. */
  mailPerMachine: 50_000,
  labelChars: 256,
  /** How many of a session's latest changed files are remembered. */
  changedFiles: 1000,
  /** What the broker holds of those: for one session, and for all together. */
  fileListBytes: 256 * KiB,
  allFileListsBytes: 16 * MiB,
  lastWordsChars: 2000,
  /** Last words that are a task's result can be read whole, up to this. */
  resultChars: 256 * 1024,
  /** Of what waits for the person: how much of a text is listed, and how many are listed for one session. */
  needChars: 2000,
  needs: 100,
  /** How many of the person's answers go to a task's lead with its result. */
  userAnswers: 5,
  pathChars: 4096,
  /** A variable of the environment. Linux allows no more. */
  variableChars: 128 * 1024,
  /** Any list of messages, by id, key or number. It leaves room for notices, which no mailbox counts. */
  listedMail: 200_000,
  /** The sessions in one frame from another machine. */
  listedSessions: 10_000,
  features: 64,
  /** How many of the tool calls around an asker are named. */
  enclosingCalls: 16,
  /** A client has at most this many requests unanswered, so the broker knows a resend by this many recent ids. */
  requestWindow: 32,
  channelsPerSession: 32,
  /** As JSON. */
  publishBytes: 16 * KiB,
  channelStateBytes: 64 * KiB,
  modelBytes: 50 * KiB,
  modelLines: 2000,
} as const;

export const TIMING = {
  idleExitMs: 5 * SECOND,
  /** How long a session may be gone before its asks end. A reload or a broker restart takes less. */
  graceMs: 5 * SECOND,
  /** How long a link may be down before the asks across it end. */
  outageMs: 60 * SECOND,
  /** How often the broker looks at its files, and at the sessions that others wait on. */
  checkMs: SECOND,
  /** How long a dialog counts as about to be answered, since a person may be there. */
  dialogMs: 10 * SECOND,
  /** How long a background job counts as making progress. One that runs longer may be a server. */
  jobMs: 300 * SECOND,
  pausedTaskMs: 7 * DAY_MS,
  /** How long a question or a note waits for the person. */
  personMs: 7 * DAY_MS,
  /** How long a team must stand still before its person is called. */
  standstillMs: 5 * SECOND,
  notifyCommandMs: 10 * SECOND,
  receiptMs: 2 * SECOND,
  defaultAskMs: 600 * SECOND,
  /** How long an ask can still be answered from `pending` after its wait has ended. */
  lateAskMs: HOUR,
  /** How long a change to a file matters to other worktrees. */
  recentChangeMs: HOUR,
  syncMs: SECOND / 2,
  /** The longest delay that a timer can hold. */
  longestMs: 2 ** 31 - 1,
} as const;
