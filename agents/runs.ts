import { setTimeout as sleep } from "node:timers/promises";
import type { Conversation, RunEnding } from "../conversation/conversation.ts";
import type { Mail, Role } from "../conversation/mail/letters.ts";
import { bodyOf, quoted } from "../conversation/mail/wording.ts";
import { messageOf } from "../protocol/errors.ts";
import type { Envelope } from "../protocol/messages.ts";
import { displayName } from "../protocol/names.ts";
import type { Presence } from "../protocol/schemas.ts";
import { oneLine } from "../protocol/text.ts";
import type { Receipts } from "./receipts.ts";

/** A harness shows a wake as its user's words, so a wake never holds a peer's. */
export const WAKE_LINE =
  "[pi-intercom] Mail has come from another session. If it is not shown here, call the intercom tool with action pending to read it.";

/** For a harness without hooks: what it means when its model has not used the tool for this long. */
const PAUSE_MS = { work: 30_000, runOver: 3_600_000 };
/** How often a transcript is read while something is expected in it, and how long it may trail behind a run's end. */
const TRANSCRIPT_MS = { every: 100, lag: 1000 };
/** A hook's text is moved to a file at about 10,000 characters. */
const MOST_HOOK_BYTES = 8000;
const HEADING_BYTES = 600;

export interface RunsOptions {
  conversation: Conversation;
  receipts: Receipts;
  /** False for text that the harness would alter if a hook gave it. */
  fitsInHook?: ((text: string) => boolean) | undefined;
  changed(): void;
}

/** Follows what a harness's model is doing, and gives it mail at the moments that the harness reports. */
export class Runs {
  /** `unknown` until a hook has been heard from. Till then, runs and work are judged from the pauses between calls. */
  private state: "unknown" | "idle" | "waking" | "running" | "ending" = "unknown";
  private wake: (() => Promise<void>) | undefined;
  private wakeFault: string | undefined;
  private failure: string | undefined;
  private nextRole: Role = "joins";
  /** Mail that has been handed over, and is not yet in the transcript. */
  private readonly out = new Set<string>();
  private readTranscript: (() => void) | undefined;
  private rollsBack = false;
  /** Mail that the present run has saved, and may yet take back. */
  private provisional: Mail[] = [];
  /** A run that has failed is taken back only after its end has been reported. */
  private safeFrom = 0;
  private subagents = 0;
  private poll: NodeJS.Timeout | undefined;
  private pause: { since: number; timer?: NodeJS.Timeout; isLong: boolean } | undefined = { since: 0, isLong: true };

  constructor(private readonly options: RunsOptions) {}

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

  obstacleTo({ key }: Envelope): string | undefined {
    if (this.failure) return `its run failed with ${quoted(oneLine(this.failure, 200))}`;
    const isAsleep = this.state === "unknown" ? this.pause?.isLong : this.state === "idle" && !this.canWake;
    const isUnseen = this.options.conversation.inbox.holds(key);
    return isAsleep && isUnseen ? `it ${this.sleeping}` : undefined;
  }

  /** Says how an idle run can be started with `WAKE_LINE`, or that it no longer can. */
  setWake(wake: (() => Promise<void>) | undefined): void {
    this.wake = wake;
    this.options.changed();
  }

  /** `read` brings the receipts up to date. If the harness `rollsBack`, nothing in a run is safe until that has ended. */
  setTranscript(read: () => void, rollsBack = false): void {
    this.rollsBack = rollsBack;
    this.options.receipts.isChecked = true;
    this.readTranscript = read;
    this.confirm();
  }

  /** The harness has opened the conversation. */
  opened(): void {
    if (this.state === "unknown") this.state = "idle";
    this.options.changed();
  }

  /** A prompt has been submitted. Returns the text to add to it. */
  async prompted(prompt: string): Promise<string | undefined> {
    const { conversation } = this.options;
    const isWake = prompt.trim() === WAKE_LINE;
    // Such a harness does not report the end of a run that it has taken back.
    if (this.rollsBack && !isWake) {
      if (this.state === "running") await this.end("none");
      this.settleProvisional();
    }
    const wasRunning = this.state === "running";
    this.run();
    // A session that has only just connected may have mail on its way.
    await Promise.race([conversation.client.call("list", {}).catch(() => undefined), sleep(TRANSCRIPT_MS.lag)]);
    this.confirm();
    if (!isWake) {
      conversation.inbox.resume();
      conversation.guard.userSpoke();
      this.nextRole = "accompanies";
    }
    const text = this.pack(conversation.inbox.ahead);
    if (!isWake) this.nextRole = "joins";
    if (isWake && text === undefined && !wasRunning) this.rest();
    return text;
  }

  /** Whether whatever is handed over now would go to a subagent. */
  get isDelegating(): boolean {
    return this.subagents > 0;
  }

  noteSubagent(hasBegun: boolean): void {
    this.subagents = Math.max(0, this.subagents + (hasBegun ? 1 : -1));
  }

  /** A tool has returned. Returns the text to add to its result. */
  toolRan(isWork: boolean): string | undefined {
    const { conversation } = this.options;
    // A tool that was interrupted can be reported after the end of its run.
    if (this.state === "ending" || (conversation.inbox.stopped && this.state === "idle")) return undefined;
    this.run();
    this.confirm();
    if (isWork) conversation.guard.worked();
    return this.isDelegating ? undefined : this.pack(conversation.inbox.dueAtGap(true));
  }

  /** The model has finished. True if there is mail for which it should go on, which `WAKE_LINE` then tells it. */
  async finished(): Promise<boolean> {
    if (!(await this.end("finished"))) return false;
    const goesOn = this.options.conversation.inbox.atRest() === "wake";
    if (goesOn) {
      this.nextRole = "starts";
      this.run();
    } else this.rest();
    return goesOn;
  }

  /** The run is over, and the harness is idle. */
  async ended(ending: RunEnding, failure?: string): Promise<void> {
    if (this.state !== "running" || !(await this.end(ending))) return;
    this.failure = failure;
    this.rest();
  }

  /** The first of the tool calls that are now under way has begun. */
  callsBegan(isWait: boolean): void {
    const { conversation } = this.options;
    const { since = 0, timer, isLong = false } = this.pause ?? {};
    clearTimeout(timer);
    this.pause = undefined;
    this.confirm();
    conversation.nextStep();
    if (this.state !== "unknown") this.run();
    const awaitsNewTask = isWait && conversation.waits.questions.length === 0;
    const isNewRun = awaitsNewTask || performance.now() - since > PAUSE_MS.runOver;
    if (this.state === "unknown" && isNewRun) conversation.runEnded("none");
    if (this.state === "unknown" && isLong && !awaitsNewTask && since > 0) conversation.guard.worked();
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

  handedOver(keys: string[]): void {
    this.options.receipts.noteHandedOver(keys);
    for (const key of keys) {
      this.out.add(key);
      // The model can answer it before the transcript shows it.
      this.options.conversation.replies.noteListed(key);
    }
    this.confirm();
  }

  /** Call when mail may have come. */
  deliver(): void {
    const { wake } = this;
    this.confirm();
    if (this.state !== "idle" || !wake || this.options.conversation.inbox.atRest() !== "wake") return;
    this.state = "waking";
    this.nextRole = "starts";
    this.wakeFault = undefined;
    wake().catch((error: unknown) => {
      this.wakeFault = messageOf(error);
      if (this.state === "waking") this.rest();
    });
  }

  close(): void {
    if (this.state === "running") this.confirm();
    else this.settleProvisional();
    this.wake = this.readTranscript = undefined;
    clearTimeout(this.poll);
  }

  private get isBusy(): boolean {
    return this.state !== "unknown" && this.state !== "idle";
  }

  private get canWake(): boolean {
    return this.wake !== undefined && this.wakeFault === undefined;
  }

  private get sleeping(): string {
    const why = this.wakeFault ? ` (${oneLine(this.wakeFault, 80)})` : "";
    const when = this.state === "unknown" ? "it next uses the intercom" : "its user next writes to it";
    return `cannot be woken${why}, and reads mail when ${when}`;
  }

  private get holdup(): string | undefined {
    const { waits, inbox } = this.options.conversation;
    const names = waits.blockedOn?.map(displayName);
    if (names) return names.length > 0 ? `waiting on ${names.join(", ")}` : "waiting for mail";
    if (this.isBusy) return undefined;
    if (this.failure) return `failed: ${oneLine(this.failure, 80)}`;
    if (inbox.stopped) return "stopped";
    return this.state === "idle" && this.canWake ? undefined : this.sleeping;
  }

  private run(): void {
    this.state = "running";
    this.failure = undefined;
    this.options.changed();
  }

  private rest(): void {
    this.state = "idle";
    this.options.changed();
  }

  /** False if another run began while the transcript was being waited for. */
  private async end(ending: RunEnding): Promise<boolean> {
    this.state = "ending";
    const deadline = performance.now() + TRANSCRIPT_MS.lag;
    for (this.confirm(); this.out.size > 0 && performance.now() < deadline; this.confirm()) {
      await sleep(TRANSCRIPT_MS.every);
    }
    if (this.state !== "ending") return false;
    this.out.clear();
    this.subagents = 0;
    this.options.conversation.runEnded(ending);
    this.safeFrom = performance.now() + TRANSCRIPT_MS.lag;
    return true;
  }

  private settleProvisional(): void {
    this.state = "idle";
    this.safeFrom = 0;
    this.confirm();
  }

  /** Such mail has had its wake, and goes with the next prompt, ahead of newer mail. */
  private restoreRolledBack(): void {
    const { conversation, receipts } = this.options;
    const lost = this.provisional.splice(0).filter(({ key }) => !receipts.holds(key));
    if (lost.length === 0) return;
    for (const mail of lost) conversation.inbox.add(mail);
    const keys = conversation.inbox.take((mail) => lost.includes(mail)).map(({ key }) => key);
    conversation.putBack(keys);
    for (const key of keys) conversation.inbox.calm(key);
  }

  /** What a hook cannot carry whole and unaltered is left for the tool's result. */
  private pack(due: Mail[]): string | undefined {
    if (due.length === 0) return undefined;
    const { conversation, receipts, fitsInHook = () => true } = this.options;
    const bodies = due.map(({ message }) => bodyOf(message)).join("");
    if (Buffer.byteLength(bodies) + HEADING_BYTES * due.length > MOST_HOOK_BYTES || !fitsInHook(bodies))
      return WAKE_LINE;
    const batch = conversation.inbox.take((mail) => due.includes(mail));
    const keys = batch.map(({ key }) => key);
    const text = conversation.present(batch, this.takeRole(), receipts.lineFor(keys));
    this.handedOver(keys);
    return text;
  }

  /** The transcript also tells of a run's failure, so it is followed for as long as one lasts. */
  private confirm(): void {
    const { conversation, receipts } = this.options;
    this.readTranscript?.();
    const saved = [...this.out, ...conversation.inbox.ahead.map(({ key }) => key)].filter((key) => receipts.holds(key));
    for (const key of saved) this.out.delete(key);
    const isBusy = this.state === "running" || this.state === "ending";
    const isSafe = !this.rollsBack || (!isBusy && performance.now() >= this.safeFrom);
    const recorded = conversation.recorded(saved, () => isSafe);
    if (isSafe) this.restoreRolledBack();
    else this.provisional.push(...recorded);
    clearTimeout(this.poll);
    if (!this.readTranscript || (this.out.size + this.provisional.length === 0 && !isBusy)) return;
    this.poll = setTimeout(() => this.confirm(), TRANSCRIPT_MS.every * (this.out.size > 0 ? 1 : 10)).unref();
  }
}
