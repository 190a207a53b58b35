// Tells each client of its open tasks.

import { tellsOfRuns } from "../../protocol/old-fields.ts";
import type { OpenTask } from "../../protocol/requests.ts";
import type { Hub } from "../hub.ts";
import { previewOf } from "../mail/delivery.ts";
import type { LiveMail, Member } from "../sessions/members.ts";
import { inOrder } from "../sessions/members.ts";

/** Otherwise a task ends where it would pause, as it does in release 1.2. */
export function canPause({ lead, to }: LiveMail): boolean {
  return lead.session.knowsPauses === true && to.session.knowsPauses === true && tellsOfRuns(to.session);
}

export function summariesOf(hub: Hub, tasks: LiveMail[]): OpenTask[] {
  return tasks.map((task) => ({
    id: task.id,
    at: task.at,
    from: task.lead.ref,
    to: task.to.ref,
    preview: previewOf(hub, task),
    isRead: task.isTakenUp,
    senderId: task.lead === task.from ? undefined : task.from.session.id,
    isDeclared: task.standing.isDeclared,
    canPause: canPause(task) || undefined,
    isPaused: task.standing.pause && true,
  }));
}

/** Call before each write. It waits behind all mail, so a client has a task's result or notice before it sees it gone. */
export function tellOfTasks(hub: Hub, { outlet, backlog, tasks }: Member): void {
  if (!outlet || backlog.size > 0 || outlet.connection.congested) return;
  const owed = outlet.takeOwedTasks();
  if (owed === "all") outlet.connection.push({ type: "tasks", tasks: summariesOf(hub, inOrder(tasks)) });
  else if (owed) {
    const open = new Map([...tasks].map((task) => [task.key, task]));
    const changed = summariesOf(hub, inOrder(owed.flatMap((key) => open.get(key) ?? [])));
    const gone = owed.filter((key) => !open.has(key));
    outlet.connection.push({ type: "tasks_changed", changed, gone });
  }
}
