import { parseIntercomArguments } from "./arguments.ts";
import { askAction, waitAction } from "./ask.ts";
import type { Outcome, ToolCall } from "./call.ts";
import type { IntercomArguments } from "./parameters.ts";
import { cancelAction, historyAction, listAction, pendingAction, statusAction } from "./queries.ts";
import { replyAction } from "./reply.ts";
import { sendAction } from "./send.ts";

const ACTIONS: Record<IntercomArguments["action"], (call: ToolCall, args: IntercomArguments) => Promise<Outcome>> = {
  list: listAction,
  send: sendAction,
  ask: askAction,
  reply: replyAction,
  wait: waitAction,
  pending: pendingAction,
  status: statusAction,
  cancel: cancelAction,
  history: historyAction,
};

export async function intercom(call: ToolCall, input: unknown): Promise<Outcome> {
  const args = parseIntercomArguments(input, call.conversation.client.profile.cwd);
  return ACTIONS[args.action](call, args);
}
