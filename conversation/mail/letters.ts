import { BROKER, type Envelope, mailKey } from "../../protocol/messages.ts";
import type { Letter } from "./inbox.ts";

export interface Mail extends Envelope, Letter {
  /** Made in this process, so the broker knows nothing of it. */
  local?: boolean;
  /** For a reminder: the ask that it is about. */
  about?: Envelope;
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
