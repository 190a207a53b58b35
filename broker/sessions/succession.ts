import type { Hub } from "../hub.ts";
import { pump } from "../mail/delivery.ts";
import { canPause } from "../tasks/lists.ts";
import { inOrder, type Member } from "./members.ts";
import { canInherit, heirAmong, seatOf } from "./seats.ts";

/**
 * Brings a seat up to date after someone has come or gone. The unread mail and the tasks of those who have left move to their heir.
 * While it is unsure whether one with unread mail has left, the heir's own mail waits, so that it cannot come first.
 */
export function handOver(hub: Hub, member: Member): void {
  const seat = seatOf(member);
  const connected = seat.filter(({ outlet }) => outlet);
  for (const departed of seat) {
    const hasAny = departed.unreadCount > 0 || departed.tasks.size > 0;
    const heir = hasAny && !departed.outlet && !departed.grace && heirAmong(connected, departed);
    if (!heir) continue;
    for (const mail of [...departed.incoming.values()]) {
      if (!mail.isUnread || mail.from === heir) continue;
      hub.ledger.update(mail, { to: heir.ref });
      heir.backlog.add(mail);
    }
    handOverTasks(hub, departed, heir);
  }
  const unsure = seat.filter(({ grace }) => grace);
  for (const each of new Set([member, ...connected])) {
    if (!each.outlet) continue;
    each.predecessors = unsure.filter((other) => canInherit(each, other));
    each.backlog = new Set(inOrder(each.backlog));
    pump(hub, each);
  }
}

/** An older release would not know what to do with a task that it has not been sent. */
function handOverTasks({ ledger, events }: Hub, departed: Member, heir: Member): void {
  for (const task of heir.session.knowsPauses ? [...departed.tasks] : []) {
    if (!canPause(task) || task.lead === heir || task.to === heir) continue;
    ledger.update(task, task.to === departed ? { to: heir.ref } : { lead: heir.ref });
    if (task.lead.machine) events.emit("sessionChanged", heir, false);
  }
}
