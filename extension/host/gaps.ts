import type { ExtensionAPI, ExtensionContext } from "@mariozechner/pi-coding-agent";
import { IS_MODERN } from "./version.ts";

/**
 * Finds the last moment before each model call at which a steered message still goes into it.
 * pi's queues lose messages on Escape and release one for each call, so mail enters them no earlier.
 */
export class Gaps {
  private streaming = false;

  constructor(
    private readonly pi: ExtensionAPI,
    private readonly ctx: ExtensionContext,
    private readonly guard: (work: () => void) => void,
    /** Unless the run `continues` anyway, steering causes the next call. */
    private readonly onGap: (continues: boolean) => void,
    isOneShot: boolean,
  ) {
    if (IS_MODERN) this.atTurnEnd();
    else this.afterLastTool();
    if (!IS_MODERN && isOneShot) this.whileStreaming();
  }

  /** Call when mail has arrived. */
  poke(): void {
    if (this.streaming) this.open(false);
  }

  private open(continues: boolean): void {
    if (!this.ctx.isIdle() && !this.ctx.signal?.aborted) this.onGap(continues);
  }

  private atTurnEnd(): void {
    this.pi.on("turn_end", ({ message, toolResults }) =>
      this.guard(() => {
        if (message.role === "assistant" && ["error", "aborted"].includes(message.stopReason)) return;
        const continues = toolResults.length > 0;
        // Steering now would overtake a follow-up that the user has queued.
        if (continues || !this.ctx.hasPendingMessages()) this.open(continues);
      }),
    );
  }

  /** Old pi does not wait for `turn_end` handlers before it looks at its queue, but does wait for the tool hooks. */
  private afterLastTool(): void {
    const { pi, guard } = this;
    let unfinished = new Set<string>();
    pi.on("message_end", ({ message }) => {
      if (message.role !== "assistant") return;
      unfinished = new Set(message.content.flatMap((part) => (part.type === "toolCall" ? part.id : [])));
    });
    // With a handler here, pi delivers all earlier events before it runs a tool.
    pi.on("tool_call", () => undefined);

    const finished = ({ toolCallId }: { toolCallId: string }): void =>
      guard(() => {
        if (unfinished.delete(toolCallId) && unfinished.size === 0) this.open(true);
      });
    pi.on("tool_result", finished);
    pi.on("tool_execution_end", finished);
  }

  /** A one-shot run cannot be woken afterwards, so while the model may be giving its last answer, any moment is a gap. */
  private whileStreaming(): void {
    this.pi.on("message_start", ({ message }) => {
      this.streaming = message.role === "assistant";
      this.guard(() => this.poke());
    });
    this.pi.on("message_end", () => {
      this.streaming = false;
    });
  }
}
