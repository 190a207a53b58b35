import type { Hub } from "../hub.ts";
import { pump } from "../mail/delivery.ts";
import { inOrder, type Member } from "./members.ts";
import { canInherit, heirAmong, seatOf } from "./seats.ts";

/**
 * Brings a seat up to date after someone has come or gone. The unread mail of those who have left moves to their heir.
 * While it is unsure whether one with unread mail has left, the heir's own mail waits, so that it cannot come first.
 */
export function handOver(hub: Hub, member: Member): void {
  const seat = seatOf(member);
  const connected = seat.filter(({ outlet }) => outlet);
  for (const departed of seat) {
    const heir = departed.unreadCount > 0 && !departed.outlet && !departed.grace && heirAmong(connected, departed);
    if (!heir) continue;
    for (const mail of [...departed.incoming.values()]) {
      if (!mail.isUnread || mail.from === heir) continue;
      hub.ledger.update(mail, { to: heir.ref });
      heir.backlog.add(mail);
    }
  }
  const unsure = seat.filter(({ grace }) => grace);
  for (const each of new Set([member, ...connected])) {
    if (!each.outlet) continue;
    each.predecessors = unsure.filter((other) => canInherit(each, other));
    each.backlog = new Set(inOrder(each.backlog));
    pump(hub, each);
  }
}
