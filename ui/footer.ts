import type { Envelope } from "../protocol/messages.ts";
import { labelOf } from "../protocol/names.ts";
import type { Need } from "../protocol/person.ts";
import { describeNeed } from "../protocol/person.ts";
import type { OpenTask } from "../protocol/requests.ts";
import { count, oneLine, preview } from "../util/text.ts";

export interface FooterState {
  unreachable: boolean;
  /** Asks whose senders are waiting. */
  asks: Envelope[];
  needs?: Need[];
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
  needs = [],
  unread,
  pausedTasks = [],
  isUnattended,
}: FooterState): string | undefined {
  const [first, second] = asks;
  const urgent = needs.filter(({ kind }) => kind !== "note");
  const parts = [
    unreachable && "broker unreachable",
    urgent[0] &&
      `${oneLine(labelOf(urgent[0].from), 30)}${urgent[1] ? ` and ${urgent.length - 1} more need` : " needs"} you`,
    urgent.length < needs.length && `${count(needs.length - urgent.length, "note")} for you`,
    first && `${count(asks.length, "ask")} waiting${second ? "" : ` (${oneLine(labelOf(first.from), 30)})`}`,
    pausedTasks[0] &&
      `holds ${count(pausedTasks.length, "paused task")}${pausedTasks[1] ? "" : ` from ${oneLine(labelOf(pausedTasks[0].from), 30)}`}`,
    unread > 0 && `${unread} unread`,
    isUnattended && "long exchange, unattended",
  ].filter(Boolean);
  return parts.length > 0 ? `intercom: ${parts.join(" · ")}` : undefined;
}

/** The line that announces a need. `way` is what opens the overlay. */
export function needLine(need: Need, way: string): string {
  const { kind, from, text } = need;
  const heading = kind === "question" ? `${labelOf(from)} needs you` : describeNeed(need);
  const advice = kind === "dialog" ? "answer in its terminal" : `${kind === "note" ? "read" : "answer"} with ${way}`;
  return `${heading}${text && `: ${preview(text)}`} (${advice})`;
}
