import type { ContextEvent, ExtensionAPI, ExtensionContext } from "@mariozechner/pi-coding-agent";
import type { Conversation } from "../../conversation/conversation.ts";
import { textIn } from "../../util/text.ts";

function wordsIn(message: ContextEvent["messages"][number]): string {
  return message.role === "assistant" ? textIn(message.content).trim() : "";
}

/** Tells the conversation what the model writes, and when its user writes into a run. */
export function followWords(
  pi: ExtensionAPI,
  ctx: ExtensionContext,
  conversation: Conversation,
  guard: (work: () => void) => void,
): void {
  const earlier = ctx.sessionManager.getBranch().filter((entry) => entry.type === "message");
  const last = earlier.findLast(({ message }) => wordsIn(message));
  if (last) conversation.said(wordsIn(last.message));

  let hasAnswered = false;
  pi.on("agent_start", () => {
    hasAnswered = false;
  });
  pi.on("message_end", ({ message }) =>
    guard(() => {
      // pi 0.73 has no `input` event for what is steered through RPC.
      if (message.role === "user" && hasAnswered) conversation.userSpoke();
      hasAnswered ||= message.role === "assistant";
      conversation.said(wordsIn(message));
    }),
  );
}
