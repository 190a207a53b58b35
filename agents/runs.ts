import { setTimeout as sleep } from "node:timers/promises";
import type { Conversation } from "../conversation/conversation.ts";
import type { Facts, RunOutcome } from "../conversation/harness.ts";
import type { Mail, Role } from "../conversation/mail/mail.ts";
import { bodyOf } from "../conversation/mail/wording.ts";
import { failureOf } from "../conversation/provider-error.ts";
import type { Refusal, UsageLimit } from "../conversation/tasks/usage-limits.ts";
import { usageLimitIn } from "../conversation/tasks/usage-limits.ts";
import { messageOf } from "../protocol/errors.ts";
import { LIMITS } from "../protocol/limits.ts";
import { type Envelope, gistOf } from "../protocol/messages.ts";
import { labelOf } from "../protocol/names.ts";
import type { Failure } from "../protocol/state.ts";
import { oneLine } from "../util/text.ts";
import type { Markers } from "./markers.ts";
import { Transcript } from "./transcript.ts";

/** A harness shows a wake as its user's words, so a wake never holds a peer's. */
export const WAKE_LINE =
  "[pi-intercom] Mail has come from another session. If it is not shown here, call the intercom tool with action pending to read it.";

/** For a harness without hooks: what it means when its model has not used the tool for this long. */
const PAUSE_MS = { work: 30_000, runOver: 3_600_000 };
/** How long a prompt is held up for a broker that does not answer. */
const CONNECT_MS = 1000;
/** No hook tells of the true end of a run, so after the last one its signs are looked for this often. */
const STOP_CHECK_MS = 50;
/** A hook's text is moved to a file at about 10,000 characters. */
const MOST_HOOK_BYTES = 8000;
const HEADING_BYTES = 600;

/** Why a run has failed. */
export type Mishap = Pick<Facts, "failure" | "limit">;

export function mishapOf(error: string, refusal?: Refusal): Mishap {
  return { failure: failureOf(error), limit: usageLimitIn(error, refusal) };
}

export interface RunsOptions {
  conversation: Conversation;
  markers: Markers;
  /** False for text that the harness would alter if a hook gave it. */
  fitsInHook?: ((text: string) => boolean) | undefined;
  changed(): void;
}

/** Follows what a harness's model is doing, and gives it mail at the moments that the harness reports. */
export class Runs {
  readonly transcript: Transcript;
  /**
   * `unknown` until a hook has been heard from. Till then, runs and work are judged from the pauses between calls.
   * `stopping`: the model has stopped writing, but the harness may yet send it back to work.
   * `ending`: the transcript is being waited for.
   */
  private state: "unknown" | "idle" | "waking" | "running" | "stopping" | "ending" = "unknown";
  private wake: (() => Promise<void>) | undefined;
  private wakeError: string | undefined;
  private failure: Failure | undefined;
  private limit: UsageLimit | undefined;
  private retry: Facts["retry"];
  private nextRole: Role = "joins";
  private subagents = 0;
  private latestStop: symbol | undefined;
  /** By the subagent that has opened it, or by "" for the session's own. A subagent's can outlast its parent's run. */
  private readonly dialogs = new Map<string, Facts["dialog"]>();
  private pause: { since: number; timer?: NodeJS.Timeout; isLong: boolean } | undefined = { since: 0, isLong: true };

  constructor(private readonly options: RunsOptions) {
    const isInRun = (): boolean => this.isBusy && this.state !== "waking";
    this.transcript = new Transcript(options.conversation, options.markers, isInRun);
  }

  get facts(): Facts {
    const [dialog] = this.dialogs.values();
    const { state, retry, failure, limit, wakeError } = this;
    if (state === "unknown") return { run: "unseen", wasLatelySeen: !this.pause?.isLong };
    const noWake = this.canWake ? undefined : ({ cause: "harness", error: wakeError } as const);
    return { run: this.isBusy ? "running" : "resting", dialog, retry, failure, limit, noWake };
  }

  get isIdle(): boolean {
    return this.state === "idle";
  }

  get isStopping(): boolean {
    return this.state === "stopping";
  }

  /** A line for the person, who would otherwise not see what has woken the agent. */
  get headline(): string | undefined {
    const unread = this.options.conversation.inbox.ahead;
    const first = unread.find(({ wakes }) => wakes) ?? unread[0];
    const more = unread.length > 1 ? ` (and ${unread.length - 1} more)` : "";
    return first && oneLine(first.caption ?? `Intercom mail from ${labelOf(first.from)}: ${gistOf(first)}`, 200) + more;
  }

  excuseFor({ from }: Envelope): string | undefined {
    const isItsSubagent = this.isDelegating && from.subagent?.supervisorId === this.options.conversation.client.id;
    return isItsSubagent ? "it reads nothing until you finish. Put the question in your final result" : undefined;
  }

  /** Says how an idle run can be started with `WAKE_LINE`, or that it no longer can. */
  setWake(wake: (() => Promise<void>) | undefined): void {
    this.wake = wake;
    this.options.changed();
  }

  opened(): void {
    if (this.state === "unknown") this.state = "idle";
    this.options.changed();
  }

  /** A `prompt` has been submitted, by the user, by a wake or by the harness itself. Returns the text to add to it. */
  async prompted(by: "user" | "wake" | "harness", prompt = ""): Promise<string | undefined> {
    const { conversation } = this.options;
    if (this.isStopping && by !== "harness") await this.ended("finished");
    // Such a harness does not report the end of a run that it has taken back.
    if (this.transcript.rollsBack && by === "user") {
      if (this.state === "running") await this.end("aborted");
      this.rest();
      this.transcript.settle();
    }
    // A wake whose mail has been withdrawn is blocked, and must leave a failure or a pause as it was.
    const mayBeBlocked = by === "wake" && this.state !== "running";
    if (by === "harness") this.wentOn();
    else if (!mayBeBlocked || conversation.inbox.ahead.length > 0) this.run();
    // A session that has only just connected may have mail on its way.
    await Promise.race([
      conversation.client.call("list", {}).catch(() => undefined),
      sleep(CONNECT_MS, undefined, { ref: false }),
    ]);
    this.transcript.confirm();
    if (by === "user") {
      conversation.inbox.resume();
      conversation.prompted();
      conversation.userTyped(prompt);
      this.dialogs.clear();
      this.nextRole = "accompanies";
    }
    if (mayBeBlocked && conversation.inbox.ahead.length > 0) this.run();
    const text = this.pack(conversation.inbox.ahead);
    if (by === "user") this.nextRole = "joins";
    if (mayBeBlocked && text === undefined) this.rest();
    return text;
  }

  /** For a prompt that is heard of too late to add anything to it. */
  begunByUser(): void {
    this.run();
    this.options.conversation.prompted();
  }

  /** The harness has started a run by itself, as for a goal or at the end of a job. */
  wentOn(): void {
    this.options.conversation.guard.wentOn();
    this.run();
  }

  /** Whether whatever is handed over now would go to a subagent. */
  get isDelegating(): boolean {
    return this.subagents > 0;
  }

  noteSubagent(hasBegun: boolean): void {
    this.subagents = Math.max(0, this.subagents + (hasBegun ? 1 : -1));
  }

  /** The harness has put a question to its user, or with undefined, has had the answer. */
  noteDialog(dialog: Facts["dialog"], subagentId = ""): void {
    if (dialog) this.dialogs.set(subagentId, { title: dialog.title && oneLine(dialog.title, LIMITS.labelChars) });
    else this.dialogs.delete(subagentId);
    this.options.changed();
  }

  /** The harness will call its model again after an error, or with undefined, has done so. */
  noteRetry(retry: Facts["retry"]): void {
    this.retry = retry && { until: retry.until, error: retry.error && failureOf(retry.error).error };
    this.options.changed();
  }

  /** A tool has returned. Returns the text to add to its result. */
  toolRan(isWork: boolean): string | undefined {
    const { conversation } = this.options;
    // A tool that was interrupted can be reported after the end of its run.
    if (this.state === "ending" || (conversation.inbox.stopped && this.state === "idle")) return undefined;
    this.run();
    this.transcript.confirm();
    if (isWork) conversation.worked();
    return this.isDelegating ? undefined : this.pack(conversation.inbox.dueAtGap(true));
  }

  /** Call when the model has stopped writing. True if there is mail for which it should go on, which `WAKE_LINE` then tells it. */
  async goesOnForMail(): Promise<boolean> {
    const { conversation } = this.options;
    if (!(await this.awaitTranscript())) return false;
    conversation.turnEnded("finished");
    this.transcript.runEnded();
    const goesOn = conversation.inbox.atRest() === "wake";
    if (goesOn) this.startsForMail();
    this.run();
    return goesOn;
  }

  /** The model has stopped writing. The run ends once it `isOver`, unless the model is heard from before that. */
  async stopping(isOver: () => boolean): Promise<void> {
    if (this.state !== "running" && !this.isStopping) return;
    const stop = Symbol();
    Object.assign(this, { state: "stopping", latestStop: stop });
    this.dialogs.delete("");
    for (; this.isStopping && this.latestStop === stop; await sleep(STOP_CHECK_MS, undefined, { ref: false })) {
      this.transcript.confirm();
      if (this.isStopping && isOver()) return this.ended("finished");
    }
  }

  /** The run is over, and the harness is idle. */
  async ended(outcome: RunOutcome, { failure, limit }: Mishap = {}): Promise<void> {
    if (this.state !== "running" && !this.isStopping) return;
    Object.assign(this, { failure, limit });
    if (await this.end(outcome)) this.rest();
  }

  /** The first of the tool calls that are now under way has begun. */
  callsBegan(isWait: boolean): void {
    const { conversation } = this.options;
    const { since = 0, timer, isLong = false } = this.pause ?? {};
    clearTimeout(timer);
    this.pause = undefined;
    this.transcript.confirm();
    conversation.nextStep();
    if (this.state !== "unknown") this.run();
    const awaitsNewTask = isWait && conversation.waits.questions.length === 0;
    const isNewRun = awaitsNewTask || performance.now() - since > PAUSE_MS.runOver;
    if (this.state === "unknown" && isNewRun) conversation.runEnded("none");
    if (this.state === "unknown" && isLong && !awaitsNewTask && since > 0) conversation.worked();
    this.options.changed();
  }

  callsEnded(): void {
    const becomeLong = (): void => {
      if (this.pause) this.pause.isLong = true;
      this.options.changed();
    };
    this.pause = { since: performance.now(), isLong: false, timer: setTimeout(becomeLong, PAUSE_MS.work).unref() };
  }

  /** How the next batch reaches the model. */
  takeRole(): Role {
    const role = this.nextRole;
    this.nextRole = "joins";
    return role;
  }

  /** Call when mail may have come. */
  deliver(): void {
    const { wake } = this;
    this.transcript.confirm();
    if (this.state !== "idle" || !wake || this.options.conversation.inbox.atRest() !== "wake") return;
    this.state = "waking";
    this.startsForMail();
    this.wakeError = undefined;
    wake().catch((error: unknown) => {
      this.wakeError = oneLine(messageOf(error), 80);
      if (this.state === "waking") this.rest();
    });
  }

  /** A harness that exits after its model has stopped has finished. */
  async close(): Promise<void> {
    this.wake = undefined;
    if (this.isStopping) await this.ended("finished");
    this.transcript.close();
  }

  private get isBusy(): boolean {
    return this.state !== "unknown" && this.state !== "idle";
  }

  get canWake(): boolean {
    return this.wake !== undefined && this.wakeError === undefined;
  }

  /** The loop guard is told now, since a model that is given only `WAKE_LINE` can write before it has read the mail. */
  private startsForMail(): void {
    const { guard, inbox } = this.options.conversation;
    this.nextRole = "starts";
    guard.hear(inbox.ahead, "starts");
  }

  private run(): void {
    if (this.state === "idle" || this.state === "waking") this.options.conversation.runBegan();
    this.dialogs.delete("");
    this.retry = undefined;
    this.state = "running";
    this.failure = this.limit = this.wakeError = undefined;
    this.options.changed();
  }

  private rest(): void {
    this.dialogs.delete("");
    this.retry = undefined;
    this.state = "idle";
    this.options.changed();
  }

  /** False if another run began meanwhile. */
  private async awaitTranscript(): Promise<boolean> {
    this.state = "ending";
    await this.transcript.catchUp();
    return this.state === "ending";
  }

  private async end(outcome: RunOutcome): Promise<boolean> {
    if (!(await this.awaitTranscript())) return false;
    this.subagents = 0;
    // A dialog that was refused is not always reported, and only a job can have left one open.
    if (this.options.conversation.jobs.all.length === 0) this.dialogs.clear();
    this.options.conversation.runEnded(outcome);
    this.transcript.runEnded();
    return true;
  }

  /** What a hook cannot carry whole and unaltered is left for the tool's result. */
  private pack(due: Mail[]): string | undefined {
    if (due.length === 0) return undefined;
    const { conversation, markers, fitsInHook = () => true } = this.options;
    const bodies = due.map(({ message }) => bodyOf(message)).join("");
    if (Buffer.byteLength(bodies) + HEADING_BYTES * due.length > MOST_HOOK_BYTES || !fitsInHook(bodies))
      return WAKE_LINE;
    const batch = conversation.inbox.take((mail) => due.includes(mail));
    const keys = batch.map(({ key }) => key);
    const text = conversation.present(batch, this.takeRole(), markers.lineFor(keys));
    this.transcript.handedOver(keys);
    return text;
  }
}
