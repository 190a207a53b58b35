import * as v from "valibot";
import { atMost } from "../bounds.ts";
import { LIMITS } from "../limits.ts";
import type { State } from "../state.ts";
import { Finite, Id, Label, Path, passedOn, Text } from "./fields.ts";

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
