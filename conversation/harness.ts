import type { Draft } from "../client/client.ts";
import type { Envelope } from "../protocol/messages.ts";
import type { Failure, NoWake } from "../protocol/state.ts";
import type { Settings } from "../system/config.ts";
import type { UsageLimit } from "./tasks/usage-limits.ts";

/** `none`: there was a pause, but no run ended in it, or one was cut short without a word. */
export type RunOutcome = "finished" | "failed" | "aborted" | "none";

/** What a harness knows of itself. `Presence` makes the session's state from this and from what the conversation knows. */
export interface Facts {
  /** `between`: no model call or tool is under way, but one may yet follow. `unseen`: the harness cannot tell. */
  run: "running" | "between" | "resting" | "unseen";
  /** For `unseen`: its model has used the intercom lately, and so may be at work. */
  wasLatelySeen?: boolean;
  tool?: string | undefined;
  /** The run stands still until its person has answered this. */
  dialog?: { title?: string | undefined } | undefined;
  retry?: { until?: number | undefined; error?: string | undefined } | undefined;
  /** Why the last run failed, or none can start. */
  failure?: Failure | undefined;
  /** That failure was a usage limit. */
  limit?: UsageLimit | undefined;
  noWake?: NoWake | undefined;
}

/** What a conversation needs from the program that runs its model. */
export interface Harness {
  settings(): Settings;
  /** Whether the model has the `intercom` tool, and so can answer. */
  hasTool(): boolean;
  /** Mail may follow in any tool result, so an answer there needs a fence of its own. */
  readonly addsMailToResults?: boolean;
  /** For a harness that would cut a result of the usual size itself, and lose the rest. */
  readonly mostResultBytes?: number;
  /** The model that a pi which this session starts is to have, as `provider/id`. */
  model?(): string | undefined;
  /** Whether the transcript holds the mail with this key. */
  holds(key: string): boolean;
  facts(): Facts;
  /** Why the model cannot answer this ask, although its state says that it makes progress. It completes "<name> cannot answer: …". */
  excuseFor(ask: Envelope): string | undefined;
  /** Tokens of other sessions' tool calls that this process was started in. */
  readonly within: string[];
  /** Calls `onWrote` if the user has written something that the model is yet to read. Returns a function that stops. */
  watchUser(onWrote: () => void): () => void;
  /** Nothing is sent until this has settled. */
  ready(): Promise<unknown> | undefined;
  /** Rejects with `E_DECLINED` if the user must agree to a send, and does not. */
  approve(to: string, draft: Draft, signal: AbortSignal | undefined): Promise<void>;
  /** The text that hands this session's work to another. Rejects with `E_HANDOVER` or `E_CANCELLED`. */
  summarise(task: string | undefined, signal: AbortSignal | undefined): Promise<string>;
  /** Adds an entry to the transcript that the model does not see. */
  record(type: string, data: object): void;
  /** Tells the person, where there is one. */
  warn(text: string): void;
  /** The inbox has mail that it did not have, or a wait has begun or ended. */
  changed(): void;
}
