import type { Envelope } from "../protocol/messages.ts";
import { displayName } from "../protocol/names.ts";
import { count, oneLine } from "../protocol/text.ts";

export interface FooterState {
  unreachable: boolean;
  /** Asks whose senders are waiting. */
  asks: Envelope[];
  unread: number;
}

/** Undefined when there is nothing to say. */
export function footerText({ unreachable, asks, unread }: FooterState): string | undefined {
  const [first, second] = asks;
  const parts = [
    unreachable && "broker unreachable",
    first && `${count(asks.length, "ask")} waiting${second ? "" : ` (${oneLine(displayName(first.from), 30)})`}`,
    unread > 0 && `${unread} unread`,
  ].filter(Boolean);
  return parts.length > 0 ? `intercom: ${parts.join(" · ")}` : undefined;
}
