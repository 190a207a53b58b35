import { groupOf } from "../../protocol/addresses.ts";
import { IntercomError } from "../../protocol/errors.ts";
import type { Arguments } from "./arguments.ts";
import type { Outcome, ToolCall } from "./call.ts";
import { checkDestination } from "./destination.ts";
import { requireAddress } from "./draft.ts";
import { sendAction } from "./send.ts";

/** A send whose text is the model's summary of this session. `message` is the next task. */
export async function handoverAction(call: ToolCall, args: Arguments): Promise<Outcome> {
  requireAddress(args);
  const extra = (["replyTo", "supersedes", "retryOf", "attachments"] as const).find((name) => args[name] !== undefined);
  if (extra) throw new IntercomError("E_INVALID_ARGUMENT", `handover takes no "${extra}". Leave it out, or use send.`);
  const group = groupOf(args.to);
  if (group) throw new IntercomError("E_INVALID_ARGUMENT", `Hand over to one session, not to "${group}".`);
  await checkDestination(call.conversation, args);
  const message = await call.conversation.harness.summarise(args.message, call.signal);
  return sendAction(call, { ...args, message });
}
