import { BROKER, type Envelope, mailKey } from "../../protocol/messages.ts";
import type { Message, TaskEnding } from "../../protocol/schemas/message.ts";
import type { InboxItem } from "./inbox.ts";

export interface Mail extends Envelope, InboxItem {
  /** Made in this process, so the broker knows nothing of it. */
  local?: boolean;
  /** What the person is shown in place of words that are meant for the model. */
  caption?: string;
  /** For a reminder: the ask that it is about. */
  about?: Envelope;
  /** For an answer to one of the model's questions: that question. */
  answers?: Message | undefined;
  /** For the broker's notice that tasks have ended. In any notice about tasks, `from` is their worker. */
  ending?: TaskEnding | undefined;
  /** The id of a message that this session sent to the sender while this one lay unread. */
  crossed?: string;
  /** It starts no turn, but is news to a model that is waiting. */
  endsWait?: boolean;
}

/**
 * How a batch reaches the model. It `starts` a run, `joins` one under way, `prolongs` one that was ending, is `awaited`
 * by a tool call, or `accompanies` a prompt, in which case the run is the user's.
 */
export type Role = "starts" | "joins" | "prolongs" | "awaited" | "accompanies";

/**
 * The messages from other sessions that a batch puts before the model. A reminder stands for its ask, and a waking notice
 * of a task's end for the report that did not come.
 */
export function fromPeers(batch: Mail[]): Mail[] {
  return batch.flatMap((mail) => {
    if (mail.about) return { ...mail.about, wakes: mail.wakes };
    return mail.local || mail.from.id === BROKER.id || (mail.message.worker && mail.message.noWake) ? [] : mail;
  });
}

/** Mail from a sender inside this process. The same `id` is never shown twice. */
export function localMail(sender: string, id: string, text: string, wakes: boolean): Mail {
  const from = { ...BROKER, id: sender, name: sender };
  return {
    key: mailKey(sender, id),
    from,
    message: { id, timestamp: Date.now(), content: { text } },
    wakes,
    local: true,
  };
}

export function notice(id: string, text: string, wakes = false): Mail {
  return localMail(BROKER.id, id, text, wakes);
}

/** Written by this extension, so none of it is a peer's text. */
export function isOwnNotice({ local, from }: Mail): boolean {
  return local === true && from.id === BROKER.id;
}

/** Whether this is a task's result, or a notice about one. */
export function isTaskNews({ message }: Mail): boolean {
  return message.resultOf !== undefined || message.worker !== undefined;
}
