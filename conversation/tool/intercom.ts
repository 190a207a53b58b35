import { loadAttachments } from "../../client/mail/attachments.ts";
import { guessesIn } from "../../protocol/messages.ts";
import type { Arguments } from "./arguments.ts";
import { parseIntercomArguments } from "./arguments.ts";
import { askAction, waitAction } from "./ask.ts";
import type { Outcome, ToolCall } from "./call.ts";
import { handoverAction } from "./handover.ts";
import { cancelAction, historyAction, listAction, pendingAction, statusAction } from "./queries.ts";
import { replyAction } from "./reply.ts";
import { sendAction } from "./send.ts";

const ACTIONS: Record<Arguments["action"], (call: ToolCall, args: Arguments) => Promise<Outcome>> = {
  list: listAction,
  send: sendAction,
  ask: askAction,
  reply: replyAction,
  wait: waitAction,
  pending: pendingAction,
  status: statusAction,
  cancel: cancelAction,
  history: historyAction,
  handover: handoverAction,
};

export async function intercom(call: ToolCall, input: unknown): Promise<Outcome> {
  const { cwd } = call.conversation.client.profile;
  const args = parseIntercomArguments(input, cwd);
  const content = { text: "", attachments: args.attachments && (await loadAttachments(args.attachments, cwd)) };
  const outcome = await ACTIONS[args.action](call, { ...args, attachments: content.attachments });
  const guesses = guessesIn(content).map((guess) => `\n${guess}`);
  return { ...outcome, trailer: (outcome.trailer ?? "") + guesses.join("") };
}
