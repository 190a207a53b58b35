import { findReplyTarget, type ReplyTarget, replyTargetOf } from "../../client/replies.ts";
import type { IntercomSession } from "../../extension/session.ts";
import { IntercomError } from "../../protocol/errors.ts";
import { BROKER, type Envelope, gistOf, mailKey } from "../../protocol/messages.ts";
import { nameAndId } from "../../protocol/names.ts";
import { quoted } from "../mail/wording.ts";
import { reply } from "../outgoing.ts";
import type { Outcome, ToolCall } from "./call.ts";
import type { IntercomArguments } from "./parameters.ts";
import { deliveryOutcome, draftOf, senderNamed, withLoopGuard } from "./send.ts";

export async function replyAction({ session }: ToolCall, args: IntercomArguments): Promise<Outcome> {
  const plain = { ...(await draftOf(session, args)), noWake: args.noWake || undefined };
  const target = args.replyTo ? await findReplyTarget(session.client, args.replyTo) : chooseTarget(session, args.to);
  const draft = target.question === undefined ? withLoopGuard(session, plain) : plain;
  const confirmation = await reply(session, target, draft);

  const key = mailKey(target.to.id, target.replyTo);
  session.courier.run.answered.add(key);
  session.courier.inbox.calm(key);
  return deliveryOutcome(confirmation, draft, "Reply");
}

/** What a reply with no `replyTo` answers. Throws, listing the choices, wherever it would have to guess. */
function chooseTarget({ client, courier }: IntercomSession, to: string | undefined): ReplyTarget {
  const { run, inbox } = courier;
  const everyOpen = [...client.openAsks.values()];
  const everyStarter = run.starters.filter(({ from }) => from.id !== BROKER.id);
  const sender = to === undefined ? undefined : senderNamed(to, [...everyOpen, ...everyStarter]);
  const isFromSender = ({ from }: Envelope): boolean => to === undefined || from.id === sender?.id;

  // A model that is answering some mail cannot mean an ask that it has not been shown.
  const open = everyOpen.filter((ask) => isFromSender(ask) && !(run.heardMail && inbox.holds(ask.key)));
  const starters = everyStarter.filter(isFromSender);
  // If the ask that started the run has been withdrawn, its answer must not land on another.
  const lostItsAsk = starters.some(
    ({ key, message }) => message.expectsReply && !client.openAsks.has(key) && !run.answered.has(key),
  );
  const startingAsks = open.filter((ask) => starters.some(({ key }) => key === ask.key));
  const hasOneSender = new Set(starters.map(({ from }) => from.id)).size === 1;

  let choices: Envelope[] = open.length === 1 ? open : startingAsks;
  if (lostItsAsk && open.length > 0) choices = [];
  if (open.length === 0 && hasOneSender) choices = starters.slice(-1);
  const [only, another] = choices;
  if (!only || another) throw cannotTell(everyOpen.length > 0 ? everyOpen : everyStarter, to);
  // A second word on an ask that has been answered is an ordinary message.
  const target = replyTargetOf(only);
  return run.answered.has(only.key) ? { ...target, question: undefined } : target;
}

function cannotTell(choices: Envelope[], to: string | undefined): IntercomError {
  if (choices.length === 0) {
    return new IntercomError("E_REPLY_TARGET", 'There is no open ask to answer. To write to a session, use "send".');
  }
  const rows = choices.map(
    ({ from, message }) =>
      `• replyTo: ${quoted(message.id)} — ${nameAndId(from)}: ${quoted(gistOf({ from, message }))}`,
  );
  const which = to === undefined ? "message" : `message from ${quoted(to)}`;
  return new IntercomError(
    "E_REPLY_TARGET",
    `It is not clear which ${which} this answers. Pass one of:\n${rows.join("\n")}`,
  );
}
