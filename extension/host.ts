import { type ExtensionAPI, type ExtensionContext, SettingsManager, VERSION } from "@mariozechner/pi-coding-agent";

/** From 1.2 on, pi awaits event handlers, knows when it is busy, announces renames and prepares a triggered run like a typed one. */
const [major = 0, minor = 0] = VERSION.split(".").map(Number);
export const IS_MODERN = major > 1 || (major === 1 && minor >= 2);

const WAKE_LINE = "[intercom] New mail is above. This line is automatic, not from your user.";

/** How long to keep mail back after each event, when nothing further is heard. */
const HOLD_MS = {
  /** Lets a prompt from the command line go first. */
  start: 300,
  /** A prompt that another extension swallows, or that fails its checks, ends with no event. */
  prompt: 5000,
  /** Old pi decides on compaction just after a run ends, and resumes the run just after compaction. */
  runEnd: 50,
  compactionEnd: 250,
  /** Old pi says nothing when compaction fails, and loses a turn that starts while it is going on. */
  compaction: 180_000,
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
  settled(ending: Ending): void;
}

/** `compacted` and `none`: there was a pause, but no run to speak of. */
export type Ending = "finished" | "failed" | "aborted" | "compacted" | "none";

/** Subscribes to an event that only newer pi versions have. On older ones it never fires. */
export function onNewerEvent<E>(pi: ExtensionAPI, name: string, handler: (event: E) => void): void {
  (pi.on as unknown as (name: string, handler: (event: E) => void) => void)(name, handler);
}

/**
 * All that differs between pi versions in when, and how, a message can safely be handed over.
 * pi's queues lose messages on Escape and release one for each model call, so mail enters them only at the last moment.
 */
export class Host {
  /** The process ends with its last prompt, so no turn may be started. */
  readonly isOneShot: boolean;
  private state: "resting" | "held" | "running" = "held";
  private ending: Ending = "none";
  private waking = false;
  private streaming = false;
  private failuresInARow = 0;
  private readonly unfinishedTools = new Set<string>();
  private timer: NodeJS.Timeout | undefined;
  private disposed = false;

  constructor(
    private readonly pi: ExtensionAPI,
    private readonly ctx: ExtensionContext,
    private readonly moments: Moments,
    private readonly guard: (work: () => void) => void,
  ) {
    // An SDK session has no UI either, but it lives on and can be woken.
    this.isOneShot = !ctx.hasUI && (process.title === "pi" || process.env.PI_SUBAGENT_CHILD === "1");
    if (!ctx.isIdle()) this.state = "running";
    this.hold(HOLD_MS.start);
    this.followRuns();
    this.followCompaction();
    if (IS_MODERN) this.findGapsAtTurnEnd();
    else this.findGapsInAwaitedHooks();
  }

  get isResting(): boolean {
    return this.state === "resting" && this.ctx.isIdle();
  }

  get isRunning(): boolean {
    return this.state === "running";
  }

  /** Call when mail has arrived. Leads to `gap` or `settled` if the wait for one could otherwise be endless. */
  poke(): void {
    if (this.state === "resting" && !this.ctx.isIdle()) this.hold(HOLD_MS.recheck);
    if (this.streaming) this.gap(false);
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
    this.disposed = true;
    clearTimeout(this.timer);
  }

  private followRuns(): void {
    const { pi, guard } = this;
    pi.on("input", ({ text }) =>
      guard(() => {
        if (text === WAKE_LINE) return;
        this.waking = false;
        this.moments.input();
        if (this.state !== "running") this.hold(HOLD_MS.prompt);
      }),
    );
    pi.on("before_agent_start", () =>
      guard(() => {
        const byMail = this.waking;
        // A prompt can follow a run so closely that the run has not been declared over.
        if (this.ending !== "none") this.reportEnding();
        this.beginRun();
        this.moments.prompt(byMail);
      }),
    );
    pi.on("agent_start", () => guard(() => this.beginRun()));
    pi.on("agent_end", ({ messages }) =>
      guard(() => {
        const stopReason = messages.findLast((message) => message.role === "assistant")?.stopReason;
        const aborted = stopReason === "aborted" || this.ctx.signal?.aborted;
        this.ending = aborted ? "aborted" : stopReason === "error" ? "failed" : "finished";
        this.failuresInARow = this.ending === "failed" ? this.failuresInARow + 1 : 0;
        this.state = "held";
        this.hold(HOLD_MS.runEnd + (IS_MODERN ? 0 : this.retryDelay()));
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
    const begin = ({ signal }: { signal: AbortSignal }): void =>
      this.guard(() => {
        // Compacting by hand aborts a run, but the user has not asked for quiet.
        if (this.ending !== "finished") this.ending = "compacted";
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
  }

  private findGapsAtTurnEnd(): void {
    this.pi.on("turn_end", ({ message, toolResults }) =>
      this.guard(() => {
        if (message.role === "assistant" && ["error", "aborted"].includes(message.stopReason)) return;
        this.gap(toolResults.length > 0 || this.ctx.hasPendingMessages());
      }),
    );
  }

  /** Old pi does not wait for `turn_end` handlers before it looks at its queue, but does wait for the tool hooks. */
  private findGapsInAwaitedHooks(): void {
    const { pi, guard, unfinishedTools } = this;
    const finished = ({ toolCallId }: { toolCallId: string }): void =>
      guard(() => {
        if (unfinishedTools.delete(toolCallId) && unfinishedTools.size === 0) this.gap(true);
      });
    // With a handler here, pi delivers all earlier events before it runs a tool.
    pi.on("tool_call", () => undefined);
    pi.on("tool_result", finished);
    pi.on("tool_execution_end", finished);

    // A one-shot run cannot be woken afterwards, so while the model may be giving its last answer, mail is queued at once.
    pi.on("message_start", ({ message }) =>
      guard(() => {
        this.streaming = this.isOneShot && message.role === "assistant";
        this.poke();
      }),
    );
    pi.on("message_end", ({ message }) => {
      if (message.role !== "assistant") return;
      this.streaming = false;
      if (message.stopReason !== "error") this.failuresInARow = 0;
      unfinishedTools.clear();
      for (const part of message.content) {
        if (part.type === "toolCall") unfinishedTools.add(part.id);
      }
    });
  }

  private gap(continues: boolean): void {
    if (!this.ctx.isIdle() && !this.ctx.signal?.aborted) this.moments.gap(continues);
  }

  /** Old pi looks idle while it waits to retry, and drops the retry if a turn starts. */
  private retryDelay(): number {
    if (this.failuresInARow === 0) return 0;
    const { enabled, maxRetries, baseDelayMs } = SettingsManager.create(this.ctx.cwd).getRetrySettings();
    return enabled && this.failuresInARow <= maxRetries ? baseDelayMs * 2 ** (this.failuresInARow - 1) + 1000 : 0;
  }

  private beginRun(): void {
    clearTimeout(this.timer);
    this.state = "running";
    this.ending = "none";
    this.waking = false;
  }

  /** Keeps mail back for `ms`, and after that until pi is idle. */
  private hold(ms: number): void {
    if (this.disposed) return;
    if (this.state === "resting") this.state = "held";
    clearTimeout(this.timer);
    this.timer = setTimeout(() => this.guard(() => this.settle()), ms).unref();
  }

  private settle(): void {
    if (!this.ctx.isIdle()) {
      this.hold(HOLD_MS.recheck);
      return;
    }
    this.state = "resting";
    this.waking = false;
    this.failuresInARow = 0;
    this.reportEnding();
  }

  private reportEnding(): void {
    const { ending } = this;
    this.ending = "none";
    this.moments.settled(ending);
  }
}
