import { setTimeout as sleep } from "node:timers/promises";
import type { AgentEndEvent, InputEvent } from "@mariozechner/pi-coding-agent";
import { getKeybindings } from "@mariozechner/pi-tui";
import type { Facts, RunOutcome } from "../../conversation/harness.ts";
import { failureOf } from "../../conversation/provider-error.ts";
import type { Refusal, UsageLimit } from "../../conversation/tasks/usage-limits.ts";
import { usageLimitIn } from "../../conversation/tasks/usage-limits.ts";
import type { Failure } from "../../protocol/state.ts";
import { type Abilities, onNewerEvent } from "./abilities.ts";
import { isClosing, noticeClosing } from "./closing.ts";
import { type Gaps, gapsFor } from "./gaps.ts";
import type { CustomMessage, Host, HostContext, Prompter } from "./host.ts";
import { isEditorFocused } from "./screen.ts";
import { claimWake, releaseWake } from "./shared-wake.ts";

const WAKE_LINE = "[intercom] New mail is above. This line is automatic, not from your user.";

/** How long to keep mail back after each event, when nothing further is heard. */
export const HOLD_MS = {
  /** Other extensions may take their time to start, and a prompt from the command line goes first after them. */
  starting: 30_000,
  started: 300,
  /** A prompt that another extension swallows, or that fails its checks, ends with no event. */
  prompt: 5000,
  /** pi decides on compaction just after a run ends, and resumes the run just after compaction. */
  runEnd: 50,
  compactionEnd: 250,
  /** For a pi that looks idle while it compacts, and may say nothing if that fails. A turn begun meanwhile is lost. */
  unseenCompaction: 180_000,
  recheck: 50,
};
const SILENT_END_MS = 2000;

/** What all generations of pi have in common: a session rests, is held while something may yet happen, or runs. */
export abstract class BaseHost implements Host {
  readonly isOneShot: boolean;
  protected outcome: RunOutcome = "none";
  private readonly gaps: Gaps;
  private state: "resting" | "held" | "running" = "held";
  /** From `wake` until its run starts. */
  protected waking = false;
  private failure: Failure | undefined;
  private limit: UsageLimit | undefined;
  private response: Refusal | undefined;
  private retry: Facts["retry"];
  /** Who wrote the input that pi is about to start a run for. */
  protected author: Prompter | undefined;
  private timer: NodeJS.Timeout | undefined;
  private stopWatchingKeys: (() => void) | undefined;

  constructor(
    protected readonly hostContext: HostContext,
    private readonly abilities: Abilities,
  ) {
    this.isOneShot = this.endsWithItsPrompts();
    this.gaps = gapsFor(hostContext, abilities, this.isOneShot);
    this.followStart();
    this.followPrompts();
    this.followRuns();
    this.followCompaction();
  }

  /** A run has ended with this error, and pi may retry it. `failedAtOnce`: no model call in it succeeded. */
  protected abstract runFailed(error: string, failedAtOnce: boolean): void;

  /** Whether the run that failed was to be retried, which only its user can have prevented. */
  protected abstract wasRetryCancelled(): boolean;

  get isResting(): boolean {
    return this.state === "resting" && this.hostContext.ctx.isIdle();
  }

  get facts(): Host["facts"] {
    const run = this.isRunning ? "running" : this.isResting ? "resting" : "between";
    return { run, retry: this.retry, limit: this.limit, failure: this.hasModel ? this.failure : { cause: "no-model" } };
  }

  get isRunning(): boolean {
    return this.state === "running";
  }

  get hasMovedOn(): boolean {
    return false;
  }

  /** Until the user logs in, pi has no model, or a placeholder. */
  get hasModel(): boolean {
    return (this.hostContext.ctx.model?.provider ?? "unknown") !== "unknown";
  }

  poke(): void {
    if (this.state === "resting" && !this.hostContext.ctx.isIdle()) this.hold(HOLD_MS.recheck);
    this.gaps.poke();
  }

  append(message: CustomMessage): void {
    this.hostContext.pi.sendMessage(message, { triggerTurn: false });
  }

  steer(message: CustomMessage): void {
    this.hostContext.pi.sendMessage(message, { deliverAs: "steer" });
  }

  wake(take: () => CustomMessage): void {
    const othersTurnMs = claimWake(this.hostContext.ctx);
    if (othersTurnMs > 0) {
      // The mail joins the run that the other extension starts. If none starts, it has its own after all.
      this.hold(othersTurnMs);
      return;
    }
    this.waking = true;
    this.hold(HOLD_MS.prompt);
    this.startRun(take);
  }

  abort(): boolean {
    const { ctx } = this.hostContext;
    if (ctx.isIdle() && this.outcome !== "failed") return false;
    if (this.outcome === "failed") this.outcome = "aborted";
    ctx.abort();
    return true;
  }

  toolEndsRun(): void {
    // pi sees to that itself.
  }

  flush(isReloading: boolean): void {
    // A retry outlives a reload. An abort may be the shutdown's own doing, and is no stop by the user.
    if (this.outcome === "finished" || (this.outcome === "failed" && !isReloading)) this.reportOutcome();
  }

  dispose(): void {
    this.cancelTimers();
    this.waking = false;
  }

  /** An SDK session has no UI either, but it lives on and can be woken. */
  protected endsWithItsPrompts(): boolean {
    return !this.hostContext.ctx.hasUI && (process.title === "pi" || process.env.PI_SUBAGENT_CHILD === "1");
  }

  /** A pi that does not prepare triggered runs would leave out other extensions' system prompts, so it is prompted. */
  protected startRun(take: () => CustomMessage): void {
    const { pi } = this.hostContext;
    if (this.abilities.preparesTriggeredRuns) pi.sendMessage(take(), { triggerTurn: true });
    else pi.sendUserMessage(WAKE_LINE, { deliverAs: "steer" });
  }

  /** Keeps mail back for `ms`, and after that until pi is idle. */
  protected hold(ms: number): void {
    if (this.state === "resting") this.state = "held";
    this.after(ms, () => (this.hostContext.ctx.isIdle() ? this.settle() : this.hold(HOLD_MS.recheck)));
  }

  /** There is one timer, so this replaces whatever was due. */
  protected after(ms: number, work: () => void): void {
    clearTimeout(this.timer);
    this.timer = setTimeout(() => this.hostContext.guard(work), ms).unref();
  }

  /** A run can end without a word, as when a compaction cuts it short and then fails. */
  protected watchForSilentEnd(wasIdle = false): void {
    this.after(SILENT_END_MS, () => {
      const isIdle = this.hostContext.ctx.isIdle();
      if (wasIdle && isIdle) this.settle();
      else this.watchForSilentEnd(isIdle);
    });
  }

  /** Says that pi will call its model again in `ms`, or with undefined, that it no longer waits to. */
  protected expectRetry(ms: number | undefined, error = this.failure?.error): void {
    this.retry = ms === undefined ? undefined : { until: Date.now() + ms, error };
    this.hostContext.moments.changed();
  }

  protected settle(): void {
    if (isClosing()) {
      this.hold(HOLD_MS.recheck);
      return;
    }
    this.cancelTimers();
    this.retry = this.author = undefined;
    if (this.waking) {
      this.failure = failureOf("pi did not start it; the model may lack an API key");
      releaseWake(this.hostContext.ctx);
    }
    if (this.outcome === "failed" && this.failure?.cause === "error" && this.wasRetryCancelled())
      this.outcome = "aborted";
    if (this.outcome === "aborted") this.failure = undefined;
    this.waking = false;
    this.state = "resting";
    const { ctx, moments } = this.hostContext;
    // The same key closes a picker or an overlay.
    if (this.limit) this.onInterruptKey(() => isEditorFocused(ctx) && moments.interrupted());
    this.reportOutcome();
  }

  private followStart(): void {
    const { pi, ctx, guard } = this.hostContext;
    if (!ctx.isIdle()) this.state = "running";
    this.hold(HOLD_MS.starting);
    const startTimer = this.timer;
    // This event follows every extension's `session_start`.
    pi.on("resources_discover", () => {
      if (this.timer === startTimer) guard(() => this.hold(HOLD_MS.started));
    });
  }

  protected followPrompts(): void {
    const { pi, moments, guard } = this.hostContext;
    pi.on("input", (event) => {
      if (this.waking && event.source === "extension") return undefined;
      this.author = event.source === "extension" ? "extension" : "person";
      if (this.author === "person") guard(() => moments.input(event.text));
      if (this.waking && !this.abilities.preparesTriggeredRuns) return this.steerIntoWake(event);
      if (!this.isRunning) guard(() => this.hold(HOLD_MS.prompt));
      return undefined;
    });
    // A message that triggers a run has no `input` event.
    pi.on("before_agent_start", () => guard(() => this.prompted(this.author ?? "extension")));
  }

  protected prompted(author: Prompter): void {
    // A prompt can follow a run so closely that the run has not been declared over.
    if (this.outcome !== "none") this.reportOutcome();
    this.beginRun();
    this.hostContext.moments.prompt(this.waking ? "mail" : author);
  }

  private followRuns(): void {
    const { pi, ctx, moments, guard } = this.hostContext;
    pi.on("agent_start", () =>
      guard(() => {
        this.beginRun();
        moments.started(this.waking);
        this.waking = false;
        releaseWake(ctx);
        noticeClosing();
        moments.changed();
      }),
    );
    pi.on("after_provider_response", ({ status, headers }) => {
      this.response = status >= 400 ? { status, headers } : undefined;
    });
    pi.on("agent_end", (event) =>
      guard(() => {
        if (isClosing()) return this.hold(HOLD_MS.recheck);
        this.runEnded(event);
        moments.changed();
      }),
    );
  }

  protected runEnded({ messages }: AgentEndEvent): void {
    const answers = messages.filter((message) => message.role === "assistant");
    const { stopReason, errorMessage = "no reason was given" } = answers.at(-1) ?? {};
    this.state = "held";
    this.hold(HOLD_MS.runEnd);
    if (stopReason === "aborted" || this.hostContext.ctx.signal?.aborted) this.outcome = "aborted";
    else if (stopReason === "error") this.fail(errorMessage, answers.length === 1);
    else this.outcome = stopReason === "length" ? "failed" : "finished";
    if (stopReason === "length") this.failure = { cause: "output-limit" };
  }

  protected followCompaction(): void {
    const { pi, ctx, guard } = this.hostContext;
    // Compacting, or moving in the tree, aborts a run, but nobody has asked for quiet.
    const forgetAbort = (): void => {
      if (this.outcome === "aborted") this.outcome = "none";
    };
    const end = (): void => guard(() => this.hold(HOLD_MS.compactionEnd));
    const begin = ({ signal }: { signal: AbortSignal }): void =>
      guard(() => {
        forgetAbort();
        if (this.abilities.settles && !ctx.isIdle()) return this.hold(HOLD_MS.recheck);
        this.state = "held";
        this.hold(HOLD_MS.unseenCompaction);
        signal.addEventListener("abort", end);
      });
    pi.on("session_before_compact", begin);
    pi.on("session_before_tree", begin);
    pi.on("session_compact", end);
    pi.on("session_tree", end);
    onNewerEvent<{ reason: string }>(pi, "session_compact_failed", ({ reason }) => {
      if (reason === "manual") forgetAbort();
      end();
    });
  }

  /** pi can look idle while it prepares the run that `wake` began, and would then refuse a prompt as a second one. */
  private async steerIntoWake({ text, images = [] }: InputEvent): Promise<{ action: "handled" } | undefined> {
    const { pi, ctx, guard } = this.hostContext;
    while (this.waking) await sleep(HOLD_MS.recheck);
    let steered = false;
    guard(() => {
      steered = !ctx.isIdle();
      if (steered) pi.sendUserMessage([{ type: "text", text }, ...images], { deliverAs: "steer" });
    });
    return steered ? { action: "handled" } : undefined;
  }

  private fail(error: string, failedAtOnce: boolean): void {
    this.outcome = "failed";
    this.failure = failureOf(error);
    this.limit = usageLimitIn(error, this.response);
    // The interrupt key cancels a retry, and no pi version tells extensions so.
    this.onInterruptKey(() => {
      this.outcome = "aborted";
    });
    this.runFailed(error, failedAtOnce);
  }

  private onInterruptKey(work: () => void): void {
    this.stopWatchingKeys = this.hostContext.ctx.ui.onTerminalInput((data) => {
      if (getKeybindings().matches(data, "app.interrupt")) this.hostContext.guard(work);
      return undefined;
    });
  }

  private beginRun(): void {
    this.cancelTimers();
    this.state = "running";
    this.outcome = "none";
    this.failure = this.limit = this.response = this.retry = this.author = undefined;
  }

  private cancelTimers(): void {
    clearTimeout(this.timer);
    this.stopWatchingKeys?.();
    this.timer = undefined;
    this.stopWatchingKeys = undefined;
  }

  private reportOutcome(): void {
    const { outcome } = this;
    this.outcome = "none";
    this.hostContext.moments.settled(outcome);
  }
}
