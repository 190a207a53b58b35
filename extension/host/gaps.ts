import type { AssistantMessage } from "@mariozechner/pi-ai";
import type { Abilities } from "./abilities.ts";
import type { Gap, HostContext } from "./host.ts";

// A gap is the last moment before a model call at which a steered message still goes into it.
// pi's queues lose messages on Escape and release one for each call, so mail enters them no earlier.

export interface Gaps {
  /** Call when mail has arrived. */
  poke(): void;
}

export function gapsFor(hostContext: HostContext, abilities: Abilities, isOneShot: boolean): Gaps {
  const { awaitsHandlers, toolsEndRuns } = abilities;
  const { pi, ctx, moments, guard } = hostContext;
  const open = (gap: Gap): void =>
    guard(() => {
      if (!ctx.isIdle() && !ctx.signal?.aborted) moments.gap(gap);
    });
  // A step whose tools all ask for it ends the run with no further model call.
  let goesOn = false;
  pi.on("turn_start", () => {
    goesOn = false;
  });
  pi.on("tool_execution_end", ({ result }) => {
    goesOn ||= (result as { terminate?: boolean } | undefined)?.terminate !== true;
  });

  if (awaitsHandlers) atTurnEnd(hostContext, open, () => goesOn);
  else if (toolsEndRuns) afterLastTool(hostContext, open, () => goesOn);
  else atLastResult(hostContext, open);
  return !awaitsHandlers && isOneShot ? whileStreaming(hostContext, open) : { poke: () => undefined };
}

function atTurnEnd({ pi, ctx, guard }: HostContext, open: (gap: Gap) => void, goesOn: () => boolean): void {
  pi.on("turn_end", ({ message }) =>
    guard(() => {
      if (message.role === "assistant" && ["error", "aborted"].includes(message.stopReason)) return;
      if (goesOn()) open("continues");
      // Steering now would overtake a follow-up that the user has queued.
      else if (!ctx.hasPendingMessages()) open("ends");
    }),
  );
}

/**
 * This pi looks at its queue without waiting for event handlers. It does wait for the `tool_result` hook, but that is
 * not told whether the tool ends the run. So mail that is worth a call goes in there, and the rest with the event that
 * follows, which is in time unless another extension's handler is slow.
 */
function afterLastTool({ pi }: HostContext, open: (gap: Gap) => void, goesOn: () => boolean): void {
  let withoutResult = new Set<string>();
  let unfinished = new Set<string>();
  let isLate = false;
  pi.on("message_end", ({ message }) => {
    if (message.role !== "assistant") return;
    unfinished = toolCallsIn(message);
    withoutResult = new Set(unfinished);
    isLate = false;
  });
  // With a handler here, pi delivers all earlier events before it runs a tool.
  pi.on("tool_call", () => undefined);
  pi.on("context", () => {
    isLate = true;
  });
  pi.on("tool_result", ({ toolCallId }) => {
    if (withoutResult.delete(toolCallId) && withoutResult.size === 0) open("unsure");
  });
  pi.on("tool_execution_end", ({ toolCallId }) => {
    withoutResult.delete(toolCallId);
    if (unfinished.delete(toolCallId) && unfinished.size === 0) open(goesOn() && !isLate ? "continues" : "unsure");
  });
}

/** As `afterLastTool`, where a model call follows every tool. A call that is refused skips the `tool_result` hook. */
function atLastResult({ pi }: HostContext, open: (gap: Gap) => void): void {
  let withoutResult = new Set<string>();
  const finish = (toolCallId: string, gap: Gap): void => {
    if (withoutResult.delete(toolCallId) && withoutResult.size === 0) open(gap);
  };
  pi.on("message_end", ({ message }) => {
    if (message.role === "assistant") withoutResult = toolCallsIn(message);
  });
  pi.on("tool_result", ({ toolCallId }) => finish(toolCallId, "continues"));
  pi.on("tool_execution_end", ({ toolCallId }) => finish(toolCallId, "unsure"));
}

function toolCallsIn({ content }: AssistantMessage): Set<string> {
  return new Set(content.flatMap((part) => (part.type === "toolCall" ? part.id : [])));
}

/** A one-shot run cannot be woken afterwards, so while the model may be giving its last answer, any moment is a gap. */
function whileStreaming({ pi }: HostContext, open: (gap: Gap) => void): Gaps {
  let streaming = false;
  const poke = (): void => {
    if (streaming) open("ends");
  };
  pi.on("message_start", ({ message }) => {
    streaming = message.role === "assistant";
    poke();
  });
  pi.on("message_end", () => {
    streaming = false;
  });
  return { poke };
}
