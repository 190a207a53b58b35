import { loadAttachments } from "../../client/mail/attachments.ts";
import { guessesIn } from "../../protocol/messages.ts";
import { type Arguments, parseIntercomArguments } from "./arguments.ts";
import { askAction } from "./ask.ts";
import type { Outcome, ToolCall } from "./call.ts";
import { withTrailer } from "./call.ts";
import { describeLeftOut } from "./checker.ts";
import { handoverAction } from "./handover.ts";
import type { IntercomArguments } from "./parameters.ts";
import { peekAction } from "./peek.ts";
import { cancelAction, historyAction, listAction, pendingAction, statusAction } from "./queries.ts";
import { replyAction } from "./reply.ts";
import { sendAction } from "./send.ts";
import { waitAction } from "./wait.ts";

const ACTIONS: Record<Arguments["action"], (call: ToolCall, args: Arguments) => Promise<Outcome>> = {
  list: listAction,
  send: sendAction,
  ask: askAction,
  reply: replyAction,
  wait: waitAction,
  peek: peekAction,
  pending: pendingAction,
  status: statusAction,
  cancel: cancelAction,
  history: historyAction,
  handover: handoverAction,
};

export async function intercom(call: ToolCall, input: unknown): Promise<Outcome> {
  const { client, sending } = call.conversation;
  const { args, leftOut } = parseIntercomArguments(input, client.profile.cwd);
  const work = perform(call, args);
  if (["send", "reply", "handover"].includes(args.action)) sending.add(work);
  const outcome = await work.finally(() => sending.delete(work));
  return withTrailer(outcome, describeLeftOut(leftOut, args.action));
}

async function perform(call: ToolCall, args: IntercomArguments): Promise<Outcome> {
  const { cwd } = call.conversation.client.profile;
  const content = { text: "", attachments: args.attachments && (await loadAttachments(args.attachments, cwd)) };
  const outcome = await ACTIONS[args.action](call, { ...args, attachments: content.attachments });
  const guesses = guessesIn(content).map((guess) => `\n${guess}`);
  return withTrailer(outcome, guesses.join(""));
}
