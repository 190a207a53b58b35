import type { ContextEvent, ExtensionAPI, ExtensionContext } from "@mariozechner/pi-coding-agent";
import type { Conversation } from "../../conversation/conversation.ts";
import { textIn } from "../../util/text.ts";

function wordsIn(message: ContextEvent["messages"][number]): string {
  return message.role === "assistant" ? textIn(message.content).trim() : "";
}

/** Tells the conversation what the model writes. */
export function followWords(
  pi: ExtensionAPI,
  ctx: ExtensionContext,
  conversation: Conversation,
  guard: (work: () => void) => void,
): void {
  const earlier = ctx.sessionManager.getBranch().filter((entry) => entry.type === "message");
  const last = earlier.findLast(({ message }) => wordsIn(message));
  if (last) conversation.said(wordsIn(last.message));

  pi.on("message_end", ({ message }) => guard(() => conversation.said(wordsIn(message))));
}
