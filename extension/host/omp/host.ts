import type { AgentEndEvent } from "@mariozechner/pi-coding-agent";
import { failureOf } from "../../../conversation/provider-error.ts";
import { type Abilities, onNewerEvent } from "../abilities.ts";
import { BaseHost, HOLD_MS } from "../base-host.ts";
import type { CustomMessage, HostContext } from "../host.ts";

const WAKE_LINE = "[intercom] New mail follows. This line is automatic, not from your user.";

/** What oh-my-pi accepts beyond pi. */
interface Sending {
  sendMessage(message: CustomMessage, options: { deliverAs: "aside" }): void;
  sendUserMessage(text: string, options: { attribution: "agent" }): void;
}

/** oh-my-pi, which does not wait for most handlers, and says at the end of a run whether another follows. */
export class OmpHost extends BaseHost {
  private readonly sessionId = this.hostContext.ctx.sessionManager.getSessionId();
  private readonly sending = this.hostContext.pi as unknown as Sending;
  /** Kept until the model is called, because one prompt can be prepared more than once. */
  private withPrompt: CustomMessage | undefined;
  private isRetryCancelled = false;
  private isEndingRun = false;
  private mayBeCompacting = false;

  constructor(hostContext: HostContext, abilities: Abilities) {
    super(hostContext, abilities);
    const { pi, ctx, guard } = hostContext;
    // No event says that every extension has started.
    this.hold(HOLD_MS.started);
    pi.on("agent_start", () =>
      guard(() => {
        this.isRetryCancelled = false;
        this.isEndingRun = false;
        this.watchForSilentEnd();
      }),
    );
    pi.on("context", () => {
      this.withPrompt = undefined;
      if (this.isEndingRun) guard(() => ctx.abort());
    });
    onNewerEvent<{ delayMs: number; errorMessage?: string }>(pi, "auto_retry_start", ({ delayMs, errorMessage }) =>
      guard(() => {
        this.after(delayMs, () => this.watchForSilentEnd());
        this.expectRetry(delayMs, errorMessage && failureOf(errorMessage).error);
      }),
    );
    onNewerEvent<{ finalError?: string }>(pi, "auto_retry_end", ({ finalError }) =>
      guard(() => {
        this.isRetryCancelled = finalError === "Retry cancelled";
        this.expectRetry(undefined);
        if (this.isRunning) this.watchForSilentEnd();
      }),
    );
    // A switch aborts the run in silence, and another extension may yet cancel it.
    for (const event of ["session_before_switch", "session_before_branch"]) {
      onNewerEvent(pi, event, () => guard(() => this.hold(HOLD_MS.prompt)));
    }
  }

  override get hasMovedOn(): boolean {
    return this.hostContext.ctx.sessionManager.getSessionId() !== this.sessionId;
  }

  override get isResting(): boolean {
    return super.isResting && !this.hasMovedOn;
  }

  override append(message: CustomMessage): void {
    // While a prompt is prepared, whatever is sent would be steered.
    if (this.isRunning) {
      this.withPrompt = message;
      return;
    }
    super.append(message);
    // The entry is added a moment later, with no event.
    this.hold(HOLD_MS.recheck);
  }

  /** A steered message would restart a run that the user has stopped. An aside is then only added to the transcript. */
  override steer(message: CustomMessage): void {
    this.sending.sendMessage(message, { deliverAs: "aside" });
  }

  /** `terminate` means nothing here, so the run is aborted before its next model call. */
  override toolEndsRun(): void {
    this.isEndingRun = true;
  }

  /** Its subagents run in print mode too. */
  protected override endsWithItsPrompts(): boolean {
    const { mode } = this.hostContext.ctx as { mode?: string };
    return process.title === "omp" && (mode === "print" || mode === "json");
  }

  /** A prompt is prepared like a typed one, unlike a triggered run, and waits for a compaction to end. */
  protected override startRun(): void {
    if (this.mayBeCompacting) this.hold(HOLD_MS.unseenCompaction);
    this.sending.sendUserMessage(WAKE_LINE, { attribution: "agent" });
  }

  /** `before_agent_start` also comes for what the user writes during a run. */
  protected override followPrompts(): void {
    const { pi, moments, guard } = this.hostContext;
    pi.on("input", ({ source, text }) =>
      guard(() => {
        this.author = source === "extension" ? "extension" : "person";
        if (this.author === "person") moments.input(text);
        if (!this.isRunning && !this.waking) this.hold(HOLD_MS.prompt);
      }),
    );
    pi.on("before_agent_start", () => {
      guard(() => {
        this.mayBeCompacting = false;
        this.prompted(this.author ?? "person");
        this.watchForSilentEnd();
      });
      return this.withPrompt && { message: { ...this.withPrompt, attribution: "agent" } };
    });
  }

  /** A handler for `session_before_compact` would turn off compaction in the background. */
  protected override followCompaction(): void {
    const { pi } = this.hostContext;
    onNewerEvent(pi, "session.compacting", () => {
      this.mayBeCompacting = true;
    });
    pi.on("session_compact", () => {
      this.mayBeCompacting = false;
    });
  }

  protected override runEnded(event: AgentEndEvent & { willContinue?: boolean }): void {
    if (event.willContinue) {
      this.watchForSilentEnd();
      return;
    }
    super.runEnded(event);
    if (this.isEndingRun) this.outcome = "finished";
    this.isEndingRun = false;
  }

  protected runFailed(): void {
    // Its retries are over by now.
  }

  protected wasRetryCancelled(): boolean {
    return this.isRetryCancelled;
  }

  protected override settle(): void {
    this.withPrompt = undefined;
    super.settle();
  }
}
