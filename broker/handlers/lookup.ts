import { IntercomError } from "../../protocol/errors.ts";
import { couldBeShortId, isMessageId } from "../../protocol/messages.ts";
import type { Results } from "../../protocol/requests.ts";
import { preview } from "../../util/text.ts";
import type { Hub } from "../hub.ts";
import { previewOf } from "../mail/delivery.ts";
import { searchHistory } from "../mail/history.ts";
import type { LiveMail, Member } from "../sessions/members.ts";

type Found = Results["lookup"];

/** A message that `member` sent or was sent, by its whole id or its short one. Throws `E_MESSAGE_NOT_FOUND`. */
export async function lookup(hub: Hub, member: Member, given: string): Promise<Found> {
  const incoming = [...member.incoming.values(), ...member.tasks].find(({ id }) => isMessageId(id, given));
  const sent = couldBeShortId(given)
    ? [...member.outgoing.values(), ...member.recentSends.values()].map(({ id }) => id)
    : [];
  const messageId = sent.find((id) => isMessageId(id, given)) ?? given;
  const found = incoming ? describe(hub, incoming) : await find(hub, member, messageId);
  if (found) return found;
  throw new IntercomError(
    "E_MESSAGE_NOT_FOUND",
    `This session has sent or received no message ${given}. Check the id in the history.`,
  );
}

export async function findSent(hub: Hub, sender: Member, messageId: string): Promise<Found | undefined> {
  const found = await find(hub, sender, messageId);
  return found?.id === messageId && found.from.id === sender.session.id ? found : undefined;
}

async function find(hub: Hub, member: Member, messageId: string): Promise<Found | undefined> {
  const mail = member.outgoing.get(messageId);
  if (mail) return describe(hub, mail);

  const recent = member.recentSends.get(messageId);
  const recipient = recent && member.scope.party(recent.to);
  if (recent && recipient) return { id: messageId, state: recent.state, from: member.ref, to: recipient.ref };

  const [entry] = await searchHistory(hub, member.scope, { participant: member, messageId, limit: 1 });
  if (!entry) return undefined;
  const { state, from, to, message } = entry;
  return {
    id: message.id,
    state,
    from,
    to,
    question: message.expectsReply ? preview(message.content.text) : undefined,
  };
}

function describe(hub: Hub, mail: LiveMail): Found {
  const question = mail.ask && previewOf(hub, mail);
  return { id: mail.id, state: mail.state, from: mail.from.ref, to: mail.to.ref, question };
}
