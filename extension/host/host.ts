import { setTimeout as sleep } from "node:timers/promises";
import {
  type ExtensionAPI,
  type ExtensionContext,
  type InputEvent,
  SettingsManager,
} from "@mariozechner/pi-coding-agent";
import { matchesKey } from "@mariozechner/pi-tui";
import type { RunEnding } from "../../conversation/conversation.ts";
import { Gaps } from "./gaps.ts";
import { IS_MODERN, onNewerEvent } from "./version.ts";

const WAKE_LINE = "[intercom] New mail is above. This line is automatic, not from your user.";

/** How long to keep mail back after each event, when nothing further is heard. */
const HOLD_MS = {
  /** Other extensions may take their time to start, and a prompt from the command line goes first after them. */
  starting: 30_000,
  started: 300,
  /** A prompt that another extension swallows, or that fails its checks, ends with no event. */
  prompt: 5000,
  /** Old pi decides on compaction just after a run ends, and resumes the run just after compaction. */
  runEnd: 50,
  compactionEnd: 250,
  /** Old pi says nothing when compaction fails, and loses a turn that starts while it is going on. */
  compaction: 180_000,
  /** Old pi can end a run without a word, when a compaction cuts it short and then fails. */
  silentEnd: 2000,
  recheck: 50,
};

export interface CustomMessage {
  customType: string;
  content: string;
  display: boolean;
  details: unknown;
}

/** The moments of a run that matter to mail. */
export interface Moments {
  /** The user typed something. */
  input(): void;
  /** A run is about to start; `append` puts a message before its prompt. `byMail`: it was started by `wake`. */
  prompt(byMail: boolean): void;
  /** What is steered now goes into the next model call. Unless the run `continues`, it causes that call. */
  gap(continues: boolean): void;
  /** The run is over, with its retries and its compaction. */
  settled(ending: RunEnding): void;
}

/** Knows when a message can safely be handed to pi, and how, on every pi version. */
export class Host {
  /** The process ends with its last prompt, so no turn may be started. */
  readonly isOneShot: boolean;
  private readonly gaps: Gaps;
  private state: "resting" | "held" | "running" = "held";
  private ending: RunEnding = "none";
  /** From `wake` until its run starts. */
  private waking = false;
  private lastError: string | undefined;
  private failuresInARow = 0;
  private timer: NodeJS.Timeout | undefined;
  private stopWatchingKeys: (() => void) | undefined;

  constructor(
    private readonly pi: ExtensionAPI,
    private readonly ctx: ExtensionContext,
    private readonly moments: Moments,
    private readonly guard: (work: () => void) => void,
  ) {
    // An SDK session has no UI either, but it lives on and can be woken.
    this.isOneShot = !ctx.hasUI && (process.title === "pi" || process.env.PI_SUBAGENT_CHILD === "1");
    this.gaps = new Gaps(pi, ctx, guard, moments.gap, this.isOneShot);
    this.followStart();
    this.followRuns();
    this.followCompaction();
  }

  get isResting(): boolean {
    return this.state === "resting" && this.ctx.isIdle();
  }

  /** Until the user logs in, pi has no model, or a placeholder. */
  get hasModel(): boolean {
    return (this.ctx.model?.provider ?? "unknown") !== "unknown";
  }

  /** Why the last run failed, once it is certain that nothing follows it. */
  get failure(): string | undefined {
    return this.isResting ? this.lastError : undefined;
  }

  get isRunning(): boolean {
    return this.state === "running";
  }

  /** Call when mail has arrived. Leads to `gap` or `settled` if the wait for one could otherwise be endless. */
  poke(): void {
    if (this.state === "resting" && !this.ctx.isIdle()) this.hold(HOLD_MS.recheck);
    this.gaps.poke();
  }

  /** Adds a message without starting a turn. Only while resting, or in `prompt`. */
  append(message: CustomMessage): void {
    this.pi.sendMessage(message, { triggerTurn: false });
  }

  /** Only in `gap`. */
  steer(message: CustomMessage): void {
    this.pi.sendMessage(message, { deliverAs: "steer" });
  }

  /** Starts a run. Old pi skips `before_agent_start` for a triggered one, so there mail goes in through `prompt`. */
  wake(take: () => CustomMessage): void {
    this.waking = true;
    this.hold(HOLD_MS.prompt);
    if (IS_MODERN) this.pi.sendMessage(take(), { triggerTurn: true });
    else this.pi.sendUserMessage(WAKE_LINE, { deliverAs: "steer" });
  }

  dispose(): void {
    this.cancelTimers();
    this.waking = false;
  }

  private followStart(): void {
    if (!this.ctx.isIdle()) this.state = "running";
    this.hold(HOLD_MS.starting);
    const startTimer = this.timer;
    // This event follows every extension's `session_start`.
    this.pi.on("resources_discover", () => {
      if (this.timer === startTimer) this.guard(() => this.hold(HOLD_MS.started));
    });
  }

  private followRuns(): void {
    const { pi, guard } = this;
    pi.on("input", (event) => {
      if (this.waking && event.source === "extension") return undefined;
      guard(() => this.moments.input());
      if (this.waking && !IS_MODERN) return this.steerIntoWake(event);
      if (!this.isRunning) guard(() => this.hold(HOLD_MS.prompt));
      return undefined;
    });
    pi.on("before_agent_start", () =>
      guard(() => {
        // A prompt can follow a run so closely that the run has not been declared over.
        if (this.ending !== "none") this.reportEnding();
        this.beginRun();
        this.moments.prompt(this.waking);
      }),
    );
    pi.on("agent_start", () =>
      guard(() => {
        this.beginRun();
        this.waking = false;
        if (!IS_MODERN) this.watchForSilentEnd(false);
      }),
    );
    pi.on("agent_end", ({ messages }) =>
      guard(() => {
        const answers = messages.filter((message) => message.role === "assistant");
        const stopReason = answers.at(-1)?.stopReason;
        if (stopReason === "error") this.lastError = answers.at(-1)?.errorMessage ?? "no reason was given";
        this.state = "held";
        this.hold(HOLD_MS.runEnd);
        if (stopReason === "aborted" || this.ctx.signal?.aborted) this.ending = "aborted";
        else if (stopReason === "error") this.awaitRetry(answers.length === 1);
        else this.ending = "finished";
      }),
    );
    onNewerEvent<{ aborted?: boolean }>(pi, "agent_settled", ({ aborted }) =>
      guard(() => {
        if (aborted) this.ending = "aborted";
        this.hold(0);
      }),
    );
  }

  private followCompaction(): void {
    // Compacting by hand aborts a run, but the user has not asked for quiet.
    const forgetAbort = (): void => {
      if (this.ending === "aborted") this.ending = "none";
    };
    const begin = ({ signal }: { signal: AbortSignal }): void =>
      this.guard(() => {
        forgetAbort();
        if (IS_MODERN) return this.hold(HOLD_MS.recheck);
        this.state = "held";
        this.hold(HOLD_MS.compaction);
        signal.addEventListener("abort", end);
      });
    const end = (): void => this.guard(() => this.hold(HOLD_MS.compactionEnd));
    this.pi.on("session_before_compact", begin);
    this.pi.on("session_before_tree", begin);
    this.pi.on("session_compact", end);
    this.pi.on("session_tree", end);
    onNewerEvent<{ reason: string }>(this.pi, "session_compact_failed", ({ reason }) => {
      if (reason === "manual") forgetAbort();
    });
  }

  /** Old pi looks idle while a run is being prepared, and would then refuse the user's prompt as a second one. */
  private async steerIntoWake({ text, images = [] }: InputEvent): Promise<{ action: "handled" } | undefined> {
    while (this.waking) await sleep(HOLD_MS.recheck);
    let steered = false;
    this.guard(() => {
      steered = !this.ctx.isIdle();
      if (steered) this.pi.sendUserMessage([{ type: "text", text }, ...images], { deliverAs: "steer" });
    });
    return steered ? { action: "handled" } : undefined;
  }

  private awaitRetry(failedAtOnce: boolean): void {
    this.ending = "failed";
    this.failuresInARow = failedAtOnce ? this.failuresInARow + 1 : 1;
    // Escape cancels a retry, and no pi version tells extensions so.
    this.stopWatchingKeys = this.ctx.ui.onTerminalInput((data) => {
      if (matchesKey(data, "escape")) this.ending = "aborted";
      return undefined;
    });
    if (IS_MODERN) return;

    // Old pi looks idle while it waits to retry, and drops the retry if a turn starts.
    const { enabled, maxRetries, baseDelayMs } = SettingsManager.create(this.ctx.cwd).getRetrySettings();
    if (enabled && this.failuresInARow <= maxRetries) this.hold(baseDelayMs * 2 ** (this.failuresInARow - 1) + 1000);
  }

  private watchForSilentEnd(wasIdle: boolean): void {
    this.after(HOLD_MS.silentEnd, () => {
      const isIdle = this.ctx.isIdle();
      if (wasIdle && isIdle) this.settle();
      else this.watchForSilentEnd(isIdle);
    });
  }

  private beginRun(): void {
    this.cancelTimers();
    this.state = "running";
    this.ending = "none";
    this.lastError = undefined;
  }

  /** Keeps mail back for `ms`, and after that until pi is idle. */
  private hold(ms: number): void {
    if (this.state === "resting") this.state = "held";
    this.after(ms, () => (this.ctx.isIdle() ? this.settle() : this.hold(HOLD_MS.recheck)));
  }

  private after(ms: number, work: () => void): void {
    clearTimeout(this.timer);
    this.timer = setTimeout(() => this.guard(work), ms).unref();
  }

  private settle(): void {
    this.cancelTimers();
    if (this.waking) this.lastError = "pi did not start it; the model may lack an API key";
    if (this.ending === "aborted") this.lastError = undefined;
    this.waking = false;
    this.state = "resting";
    this.failuresInARow = 0;
    this.reportEnding();
  }

  private cancelTimers(): void {
    clearTimeout(this.timer);
    this.stopWatchingKeys?.();
    this.timer = undefined;
    this.stopWatchingKeys = undefined;
  }

  private reportEnding(): void {
    const { ending } = this;
    this.ending = "none";
    this.moments.settled(ending);
  }
}
