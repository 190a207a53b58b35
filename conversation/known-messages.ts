import type { Client } from "../client/client.ts";
import { findReplyTarget, type ReplyTarget, replyTargetOf } from "../client/mail/replies.ts";
import { IntercomError } from "../protocol/errors.ts";
import { couldBeShortId, type Envelope, gistOf, isMessageId } from "../protocol/messages.ts";
import { Latest } from "../util/latest.ts";
import { cannotTell, senderNamed } from "./reply-rule.ts";

const MOST_KEPT = 500;

/** Finds the message that a model means by an id, whole or short. The latest are known without asking the broker. */
export class KnownMessages {
  private readonly received = new Latest<string, Envelope>(MOST_KEPT);
  private readonly sent = new Latest<string, true>(MOST_KEPT);

  constructor(private readonly client: Client) {}

  noteReceived(mail: Envelope): void {
    const { key, from, message } = mail;
    const { id, timestamp, expectsReply } = message;
    this.received.set(key, { key, from, message: { id, timestamp, expectsReply, content: { text: gistOf(mail) } } });
  }

  noteSent(id: string): void {
    this.sent.set(id, true);
  }

  /** An id that names no message is returned as it is, for whatever uses it to refuse. */
  async wholeId(given: string): Promise<string> {
    if (!couldBeShortId(given)) return given;
    const known = new Set([
      ...this.sent.keys(),
      ...this.incoming.map(({ message }) => message.id),
      ...this.client.tasks.map(({ id }) => id),
    ]);
    const [only, another] = [...known].filter((id) => isMessageId(id, given));
    if (another)
      throw new IntercomError("E_INVALID_ARGUMENT", `${given} could be ${only} or ${another}. Give the whole id.`);
    return only ?? (await this.client.call("lookup", { messageId: given }).catch(() => undefined))?.id ?? given;
  }

  /** Ids are their senders' own, so two senders can have used one. `to` then says which is meant. */
  find(given: string, to: string | undefined): Envelope | undefined {
    const matches = this.incoming.filter(({ message }) => isMessageId(message.id, given));
    if (matches.length <= 1) return matches[0];
    const sender = to && senderNamed(to, matches);
    const [only, another] = matches.filter(({ from }) => sender && from.id === sender.id);
    if (only && !another) return only;
    throw new IntercomError("E_REPLY_TARGET", `${cannotTell(matches, to).message}\nAdd "to" with the sender's id.`);
  }

  async replyTarget(given: string, to: string | undefined): Promise<ReplyTarget> {
    const mail = this.find(given, to);
    return mail ? replyTargetOf(mail) : findReplyTarget(this.client, given);
  }

  private get incoming(): Envelope[] {
    return [...new Map([...this.received, ...this.client.openAsks]).values()];
  }
}
