import { loadAttachments } from "../../client/mail/attachments.ts";
import { guessesIn } from "../../protocol/messages.ts";
import { type Arguments, parseIntercomArguments } from "./arguments.ts";
import { askAction } from "./ask.ts";
import type { Outcome, ToolCall } from "./call.ts";
import { withTrailer } from "./call.ts";
import { describeLeftOut } from "./checker.ts";
import { closeAction, stopAction } from "./halt.ts";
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
  stop: stopAction,
  close: closeAction,
};

export async function intercom(call: ToolCall, input: unknown): Promise<Outcome> {
  const { client, sending, halting } = call.conversation;
  const { args, leftOut } = parseIntercomArguments(input, client.profile.cwd);
  // The calls of one step run side by side, and mail that was written after a stop must come after it.
  const work = halting.size > 0 ? Promise.allSettled(halting).then(() => perform(call, args)) : perform(call, args);
  const underWay = ["stop", "close"].includes(args.action)
    ? halting
    : ["send", "reply", "handover"].includes(args.action)
      ? sending
      : undefined;
  underWay?.add(work);
  const outcome = await work.finally(() => underWay?.delete(work));
  return withTrailer(outcome, describeLeftOut(leftOut, args.action));
}

async function perform(call: ToolCall, args: IntercomArguments): Promise<Outcome> {
  const { cwd } = call.conversation.client.profile;
  const content = { text: "", attachments: args.attachments && (await loadAttachments(args.attachments, cwd)) };
  const outcome = await ACTIONS[args.action](call, { ...args, attachments: content.attachments });
  const guesses = guessesIn(content).map((guess) => `\n${guess}`);
  return withTrailer(outcome, guesses.join(""));
}
