import { shortMessageId } from "../../protocol/messages.ts";
import type { Hub } from "../hub.ts";
import type { Change } from "../ledger.ts";
import { announceChange, postNotice, previewOf } from "../mail/delivery.ts";
import type { LiveMail } from "../sessions/members.ts";
import { canBeWithdrawn } from "../sessions/members.ts";
import { endTasks } from "./endings.ts";

interface Cancellation {
  /** Who has done it, as in "your user". */
  by: string;
  /** False for a lead that knows, or is being closed. One on another machine is told in any case. */
  tellsLead: boolean;
  /** The worker may be woken, if it has sent asks or tasks that it must now call off. */
  wakesWorker: boolean;
}

/** Ends an open task from outside. Throws `E_STORAGE`. */
export function cancelTask(hub: Hub, task: LiveMail, { by, tellsLead, wakesWorker }: Cancellation): void {
  const { from, to, id, key } = task;
  const gist = JSON.stringify(previewOf(hub, task));
  const reason = `${by} has cancelled it. Do not give it out again unless your user says so`;
  if (tellsLead || from.machine) endTasks(hub, [task], to, { outcome: "failed", reason }, { storedAs: "cancelled" });
  else hub.ledger.commit(task, { task: "closed" });

  if (to.machine) void to.machine.withdraw(from, to, id);
  else if (canBeWithdrawn(task)) {
    const change: Change = { state: "cancelled" };
    hub.ledger.commit(task, change);
    announceChange(hub, task, change);
  } else {
    const text = `Your task ${shortMessageId(id)} (${gist}) has ended: ${by} has cancelled it. Do no more for it, and cancel any ask or task that you sent for it.`;
    postNotice(hub, to, { about: key, text, wake: wakesWorker && to.asks.size + to.givenTasks.length > 0 });
  }
}
