import { IntercomError } from "../../protocol/errors.ts";
import { type Envelope, gistOf, isMessageId } from "../../protocol/messages.ts";
import { displayName } from "../../protocol/names.ts";
import type { SessionRef } from "../../protocol/schemas/session.ts";
import { preview } from "../../util/text.ts";
import type { Client } from "../client.ts";

/** Whom a reply goes to, and the fields that tie it to what it answers. */
export interface ReplyTarget {
  to: SessionRef;
  replyTo: string;
  question: string | undefined;
}

export function replyTargetOf(mail: Envelope): ReplyTarget {
  const { id, expectsReply } = mail.message;
  return { to: mail.from, replyTo: id, question: expectsReply ? gistOf(mail) : undefined };
}

/** The target for a reply to any message that this session was sent, open or long closed. */
export async function findReplyTarget(client: Client, messageId: string): Promise<ReplyTarget> {
  const open = [...client.openAsks.values()].find(({ message }) => isMessageId(message.id, messageId));
  if (open) return replyTargetOf(open);

  const task = client.heldTasks.find(({ id }) => isMessageId(id, messageId));
  if (task) return { to: task.from, replyTo: task.id, question: undefined };

  const found = await client.call("lookup", { messageId }).catch((error: unknown) => {
    const unknown = error instanceof IntercomError && ["E_MESSAGE_NOT_FOUND", "E_UNSUPPORTED"].includes(error.code);
    if (!unknown) throw error;
  });
  if (found?.to.id === client.id) return { to: found.from, replyTo: found.id ?? messageId, question: found.question };
  throw new IntercomError(
    "E_REPLY_TARGET",
    `"${displayName(client.self)}" was sent no message ${preview(messageId)}. Check the id, and that it was sent to this name.`,
  );
}
