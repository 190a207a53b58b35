import type { Client } from "../../client/client.ts";
import { type ReplyTarget, replyTargetOf } from "../../client/mail/replies.ts";
import { IntercomError } from "../../protocol/errors.ts";
import { mailKey, shortMessageId } from "../../protocol/messages.ts";
import { displayName } from "../../protocol/names.ts";
import { folded } from "../../util/folded.ts";
import type { ReplyRule } from "../reply-rule.ts";
import type { Arguments } from "./arguments.ts";
import type { Outcome, ToolCall } from "./call.ts";
import { draftOf } from "./draft.ts";
import { deliveryOutcome, guarded, withWhoStillWaits } from "./send.ts";

export async function replyAction({ conversation }: ToolCall, args: Arguments): Promise<Outcome> {
  const { client, inbox, known, outgoing, replies, tasks } = conversation;
  const chosen = args.replyTo ? undefined : (onlyTask(client, args) ?? bareTarget(replies, args.to));
  const written = await draftOf(conversation, args);
  const target = chosen ?? (await known.replyTarget(args.replyTo ?? "", args.to));
  if (!chosen && args.to) await checkSender(client, args.to, target);
  const ask = client.openAsks.get(mailKey(target.to.id, target.replyTo));
  const draft = guarded(conversation, written, ask ? undefined : target.to.id);

  // An older broker cannot tell that a late answer is an answer too, and so no task.
  const worksFor = target.question === undefined ? tasks.leads : undefined;
  const outcome = deliveryOutcome(conversation, await outgoing.reply(target, draft, worksFor), draft, "Reply");
  if (!ask) return withWhoStillWaits(conversation, outcome);
  replies.noteAnswered(ask);
  inbox.calm(ask.key);
  return outcome;
}

/** Throws if `to` means one session while `replyTo` names a message from another. */
async function checkSender(client: Client, to: string, { to: sender, replyTo }: ReplyTarget): Promise<void> {
  if (folded(sender.name) === folded(to.trim())) return;
  const named = await client.call("peek", { to }).catch(() => undefined);
  if (!named || named.session.id === sender.id) return;
  throw new IntercomError(
    "E_REPLY_TARGET",
    `Message ${shortMessageId(replyTo)} is from ${displayName(sender)}, not from ${displayName(named.session)}, so nothing was sent. Correct "replyTo" or "to".`,
  );
}

/** A result needs no address while the model holds just one task, whichever run read that. */
function onlyTask(client: Client, { kind, to }: Arguments): ReplyTarget | undefined {
  const [only, another] = client.heldTasks.filter(({ isRead }) => isRead);
  return kind === "result" && !to && only && !another
    ? { to: only.from, replyTo: only.id, question: undefined }
    : undefined;
}

function bareTarget(replies: ReplyRule, to: string | undefined): ReplyTarget {
  const mail = replies.choose(to);
  const target = replyTargetOf(mail);
  // A second word on an ask that has been answered is an ordinary message.
  return replies.wasAnswered(mail.key) ? { ...target, question: undefined } : target;
}
