import { setTimeout as sleep } from "node:timers/promises";
import type { Conversation } from "../conversation/conversation.ts";
import type { RunEnding } from "../conversation/harness.ts";
import type { Mail, Role } from "../conversation/mail/mail.ts";
import { bodyOf } from "../conversation/mail/wording.ts";
import { describeFailure, messageIn } from "../conversation/provider-error.ts";
import { messageOf } from "../protocol/errors.ts";
import { type Envelope, gistOf } from "../protocol/messages.ts";
import { FAILED, labelOf, STOPPED, WAITING_FOR_USER } from "../protocol/names.ts";
import type { Presence } from "../protocol/schemas.ts";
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
/** A hook's text is moved to a file at about 10,000 characters. */
const MOST_HOOK_BYTES = 8000;
const HEADING_BYTES = 600;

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
  /** `unknown` until a hook has been heard from. Till then, runs and work are judged from the pauses between calls. */
  private state: "unknown" | "idle" | "waking" | "running" | "ending" = "unknown";
  private wake: (() => Promise<void>) | undefined;
  private wakeFault: string | undefined;
  private failure: string | undefined;
  private nextRole: Role = "joins";
  private subagents = 0;
  private isAskingUser = false;
  private pause: { since: number; timer?: NodeJS.Timeout; isLong: boolean } | undefined = { since: 0, isLong: true };

  constructor(private readonly options: RunsOptions) {
    const isInRun = (): boolean => this.state === "running" || this.state === "ending";
    this.transcript = new Transcript(options.conversation, options.markers, isInRun);
  }

  get presence(): Presence {
    const { conversation } = this.options;
    const { status: suffix } = conversation.harness.settings().config;
    const { isBusy } = this;
    const activity = this.state === "unknown" ? undefined : isBusy ? "thinking" : "idle";
    const isReached = isBusy || this.wake !== undefined || conversation.waits.blockedOn !== undefined;
    return {
      status: activity && [activity, suffix?.trim()].filter(Boolean).join(" · "),
      paused: !isReached || conversation.isPaused,
      holdup: this.holdup ?? null,
    };
  }

  get isIdle(): boolean | undefined {
    return this.state === "unknown" ? undefined : !this.isBusy;
  }

  /** Why the last run failed, or could not be started. */
  get fault(): string | undefined {
    if (this.failure) return describeFailure(this.failure);
    return this.wakeFault && `it ${this.sleeping}`;
  }

  /** A line for the person, who would otherwise not see what has woken the agent. */
  get headline(): string | undefined {
    const unread = this.options.conversation.inbox.ahead;
    const first = unread.find(({ wakes }) => wakes) ?? unread[0];
    const more = unread.length > 1 ? ` (and ${unread.length - 1} more)` : "";
    return first && oneLine(first.caption ?? `Intercom mail from ${labelOf(first.from)}: ${gistOf(first)}`, 200) + more;
  }

  obstacleTo({ key, from }: Envelope): string | undefined {
    if (this.isDelegating && from.subagent?.supervisorId === this.options.conversation.client.id)
      return "it reads nothing until you finish. Put the question in your final result";
    const isAsleep = this.state === "unknown" ? this.pause?.isLong : this.state === "idle" && !this.canWake;
    const isUnseen = this.options.conversation.inbox.holds(key);
    return isAsleep && isUnseen ? `it ${this.sleeping}` : undefined;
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

  /** A prompt has been submitted, by the user, by a wake or by the harness itself. Returns the text to add to it. */
  async prompted(by: "user" | "wake" | "harness"): Promise<string | undefined> {
    const { conversation } = this.options;
    // Such a harness does not report the end of a run that it has taken back.
    if (this.transcript.rollsBack && by === "user") {
      if (this.state === "running") await this.end("none");
      this.rest();
      this.transcript.settle();
    }
    const wasRunning = this.state === "running";
    this.run();
    // A session that has only just connected may have mail on its way.
    await Promise.race([
      conversation.client.call("list", {}).catch(() => undefined),
      sleep(CONNECT_MS, undefined, { ref: false }),
    ]);
    this.transcript.confirm();
    if (by === "user") {
      conversation.inbox.resume();
      conversation.userSpoke();
      this.nextRole = "accompanies";
    }
    const text = this.pack(conversation.inbox.ahead);
    if (by === "user") this.nextRole = "joins";
    if (by === "wake" && text === undefined && !wasRunning) this.rest();
    return text;
  }

  /** For a prompt that is heard of too late to add anything to it. */
  begunByUser(): void {
    this.run();
    this.options.conversation.userSpoke();
  }

  /** Whether whatever is handed over now would go to a subagent. */
  get isDelegating(): boolean {
    return this.subagents > 0;
  }

  noteSubagent(hasBegun: boolean): void {
    this.subagents = Math.max(0, this.subagents + (hasBegun ? 1 : -1));
  }

  /** The harness has put a question to its user, or has had the answer. */
  noteQuestion(isOpen: boolean): void {
    this.isAskingUser = isOpen;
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

  /** The model has finished. True if there is mail for which it should go on, which `WAKE_LINE` then tells it. */
  async finished(): Promise<boolean> {
    if (!(await this.end("finished"))) return false;
    const goesOn = this.options.conversation.inbox.atRest() === "wake";
    if (goesOn) {
      this.startsForMail();
      this.run();
    } else this.rest();
    return goesOn;
  }

  /** The run is over, and the harness is idle. */
  async ended(ending: RunEnding, failure?: string): Promise<void> {
    if (this.state !== "running") return;
    this.failure = failure && messageIn(failure);
    if (await this.end(ending)) this.rest();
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
    this.wakeFault = undefined;
    wake().catch((error: unknown) => {
      this.wakeFault = messageOf(error);
      if (this.state === "waking") this.rest();
    });
  }

  close(): void {
    this.wake = undefined;
    this.transcript.close();
  }

  private get isBusy(): boolean {
    return this.state !== "unknown" && this.state !== "idle";
  }

  get canWake(): boolean {
    return this.wake !== undefined && this.wakeFault === undefined;
  }

  private get sleeping(): string {
    const why = this.wakeFault ? ` (${oneLine(this.wakeFault, 80)})` : "";
    const when = this.state === "unknown" ? "it next uses the intercom" : "its user next writes to it";
    return `cannot be woken${why}, and reads mail when ${when}`;
  }

  private get holdup(): string | undefined {
    const { waits, inbox } = this.options.conversation;
    if (this.isAskingUser) return WAITING_FOR_USER;
    if (waits.holdup) return waits.holdup;
    if (this.isBusy) return undefined;
    if (this.failure) return FAILED + oneLine(this.failure, 80);
    if (inbox.stopped) return STOPPED;
    return this.state === "idle" && this.canWake ? undefined : this.sleeping;
  }

  /** The loop guard is told now, since a model that is given only `WAKE_LINE` can write before it has read the mail. */
  private startsForMail(): void {
    const { guard, inbox } = this.options.conversation;
    this.nextRole = "starts";
    guard.hear(inbox.ahead, "starts");
  }

  private run(): void {
    this.isAskingUser = false;
    this.state = "running";
    this.failure = this.wakeFault = undefined;
    this.options.changed();
  }

  private rest(): void {
    this.isAskingUser = false;
    this.state = "idle";
    this.options.changed();
  }

  /** False if another run began while the transcript was being waited for. */
  private async end(ending: RunEnding): Promise<boolean> {
    this.state = "ending";
    await this.transcript.catchUp();
    if (this.state !== "ending") return false;
    this.subagents = 0;
    this.options.conversation.runEnded(ending);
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
