import type { ExtensionAPI, ExtensionContext } from "@mariozechner/pi-coding-agent";
import type { Facts, RunOutcome } from "../../conversation/harness.ts";

export interface CustomMessage {
  customType: string;
  content: string;
  display: boolean;
  details: unknown;
}

/** Whether another model call follows a gap anyway. If not, a message that is steered now causes one. */
export type Gap = "continues" | "unsure" | "ends";

/** `mail` is a run that `wake` has started. */
export type Prompter = "person" | "mail" | "extension";

/** The moments of a run that matter to mail. */
export interface Moments {
  /** The user typed something. */
  input(text: string): void;
  /** A run is about to start; `append` puts a message before its prompt. */
  prompt(by: Prompter): void;
  /** A run has started. Old pi tells of one that another extension triggers in no other way. */
  started(isForMail: boolean): void;
  /** The person has pressed the interrupt key while pi rests after a usage limit. */
  interrupted(): void;
  /** What is steered now goes into the next model call. */
  gap(gap: Gap): void;
  /** The run is over, with its retries and its compaction. */
  settled(outcome: RunOutcome): void;
  /** The host's `facts` have changed. */
  changed(): void;
}

/** What an adapter is made from. */
export interface HostContext {
  pi: ExtensionAPI;
  ctx: ExtensionContext;
  moments: Moments;
  guard(work: () => void): void;
}

/** Knows when a message can safely be handed to pi, and how. There is one adapter for each generation of pi, and one for oh-my-pi. */
export interface Host {
  /** The process ends with its last prompt, so no turn may be started. */
  readonly isOneShot: boolean;
  readonly isResting: boolean;
  readonly isRunning: boolean;
  /** The context already shows another session, whose entries say nothing about this one's mail. */
  readonly hasMovedOn: boolean;
  readonly hasModel: boolean;
  readonly facts: Pick<Facts, "run" | "retry" | "failure" | "limit">;
  /** Call when mail has arrived. Leads to `gap` or `settled` if the wait for one could otherwise be endless. */
  poke(): void;
  /** Adds a message without starting a turn. Only while resting, or in `prompt`. */
  append(message: CustomMessage): void;
  /** Only in `gap`. */
  steer(message: CustomMessage): void;
  /** Starts a run. The mail goes in through `take`, or else in `prompt`. */
  wake(take: () => CustomMessage): void;
  /** Does what Escape does to a run, or to the wait for its retry. False if there is neither. */
  abort(): boolean;
  /** A tool is about to return `terminate`. */
  toolEndsRun(): void;
  /** The session is ending. Reports the end of a run that is over, if that has not been done yet. */
  flush(isReloading: boolean): void;
  dispose(): void;
}
