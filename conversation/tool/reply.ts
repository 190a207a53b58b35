import { type ReplyTarget, replyTargetOf } from "../../client/mail/replies.ts";
import { mailKey } from "../../protocol/messages.ts";
import type { ReplyRule } from "../reply-rule.ts";
import type { Arguments } from "./arguments.ts";
import type { Outcome, ToolCall } from "./call.ts";
import { draftOf } from "./draft.ts";
import { deliveryOutcome, guarded, withWhoStillWaits } from "./send.ts";

export async function replyAction({ conversation }: ToolCall, args: Arguments): Promise<Outcome> {
  const { client, guard, inbox, known, outgoing, replies } = conversation;
  const chosen = args.replyTo ? undefined : bareTarget(replies, args.to);
  const written = await draftOf(conversation, args);
  const target = chosen ?? (await known.replyTarget(args.replyTo ?? "", args.to));
  const ask = client.openAsks.get(mailKey(target.to.id, target.replyTo));
  const draft = guarded(guard, written, ask ? undefined : target.to.id);

  const outcome = deliveryOutcome(conversation, await outgoing.reply(target, draft), draft, "Reply");
  if (!ask) return withWhoStillWaits(conversation, outcome);
  replies.noteAnswered(ask);
  inbox.calm(ask.key);
  return outcome;
}

function bareTarget(replies: ReplyRule, to: string | undefined): ReplyTarget {
  const mail = replies.choose(to);
  const target = replyTargetOf(mail);
  // A second word on an ask that has been answered is an ordinary message.
  return replies.wasAnswered(mail.key) ? { ...target, question: undefined } : target;
}
