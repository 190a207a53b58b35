import type { Envelope } from "../protocol/messages.ts";
import { labelOf } from "../protocol/names.ts";
import type { OpenTask } from "../protocol/requests.ts";
import { count, oneLine } from "../util/text.ts";

export interface FooterState {
  unreachable: boolean;
  /** Asks whose senders are waiting. */
  asks: Envelope[];
  /** Those that are put to the person. */
  personAsks?: Envelope[];
  unread: number;
  /** The tasks that go on with the session's next run. */
  pausedTasks?: OpenTask[];
  /** Sessions have long been waking each other with no word from a person. */
  isUnattended?: boolean;
}

/** Undefined when there is nothing to say. */
export function footerText({
  unreachable,
  asks,
  personAsks = [],
  unread,
  pausedTasks = [],
  isUnattended,
}: FooterState): string | undefined {
  const [first, second] = asks;
  const parts = [
    unreachable && "broker unreachable",
    personAsks[0] &&
      `${oneLine(labelOf(personAsks[0].from), 30)}${personAsks[1] ? ` and ${personAsks.length - 1} more need` : " needs"} you`,
    first && `${count(asks.length, "ask")} waiting${second ? "" : ` (${oneLine(labelOf(first.from), 30)})`}`,
    pausedTasks[0] &&
      `holds ${count(pausedTasks.length, "paused task")}${pausedTasks[1] ? "" : ` from ${oneLine(labelOf(pausedTasks[0].from), 30)}`}`,
    unread > 0 && `${unread} unread`,
    isUnattended && "long exchange, unattended",
  ].filter(Boolean);
  return parts.length > 0 ? `intercom: ${parts.join(" · ")}` : undefined;
}
