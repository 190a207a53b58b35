import { bodyOf, replyCall } from "../../conversation/mail/wording.ts";
import { LIMITS } from "../../protocol/limits.ts";
import { type Envelope, sizeOf } from "../../protocol/messages.ts";
import type { Message } from "../../protocol/schemas/message.ts";
import type { Session } from "../../protocol/schemas/session.ts";
import { clip } from "../../util/text.ts";

/** Stored data: fields may be added, never changed. */
interface Readable {
  from: Session;
  message: Message;
  /** The text, followed by the attachments. */
  bodyText: string;
  replyCommand?: string;
  /** `message` is only the start of one that is too large to keep in a session file. */
  isCut?: true;
}

/** What other programs read of a batch: its first message, and all of them in `messages`. */
export function readableDetails(batch: Envelope[]): Partial<Readable> & { messages: Readable[] } {
  const messages = batch.map(readable);
  return { ...messages[0], messages };
}

function readable({ from, message: whole }: Envelope): Readable {
  const isCut = sizeOf(whole) > LIMITS.v1FrameBytes;
  const message = isCut ? { ...whole, content: { text: clip(bodyOf(whole), LIMITS.modelBytes) } } : whole;
  return {
    from,
    message,
    bodyText: bodyOf(message),
    ...(message.expectsReply && { replyCommand: replyCall(message.id) }),
    ...(isCut && { isCut }),
  };
}
