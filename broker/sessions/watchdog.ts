import { errnoOf } from "../../protocol/errors.ts";
import { TIMING } from "../../protocol/limits.ts";
import type { Hub } from "../hub.ts";
import { reportObstacle } from "../mail/asks.ts";
import { endTasks } from "../mail/tasks.ts";
import { suspendedAmong } from "../process/suspended.ts";
import { isReachable, type LiveMail, type Member } from "./members.ts";

const IS_SUSPENDED = "its process is suspended";

/** Notices what a session that others wait on cannot say for itself: that it is suspended, or has gone. */
export class Watchdog {
  /** For how long each task's worker has been seen to be away. Checks are counted, since clocks step and laptops sleep. */
  private absences = new Map<LiveMail, number>();

  constructor(private readonly hub: Hub) {}

  /** Call every `TIMING.checkMs`. */
  check(): void {
    const members = [...this.hub.ledger.members()];
    const asks = members.flatMap((member) => [...member.asks]);
    const tasks = members.flatMap((member) => member.heldTasks);
    const awaited = [...asks, ...tasks].map(({ to }) => to);
    noteSuspended(this.hub, [...new Set([...awaited, ...members.filter(({ isSuspended }) => isSuspended)])]);
    for (const ask of asks.filter(({ to }) => to.outlet)) {
      if (ask.to.isSuspended && !ask.obstacle) reportObstacle(this.hub, ask, IS_SUSPENDED);
      if (!ask.to.isSuspended && ask.obstacle === IS_SUSPENDED) reportObstacle(this.hub, ask, undefined);
    }

    const before = this.absences;
    this.absences = new Map(
      tasks.filter(isDeserted).map((task) => [task, (before.get(task) ?? -TIMING.checkMs) + TIMING.checkMs]),
    );
    for (const [task, ms] of this.absences) if (ms >= TIMING.graceMs) this.endWith(task);
  }

  /** Ends it together with the others between the same two sessions. */
  private endWith({ from: lead, to: worker }: LiveMail): void {
    const tasks = [...this.absences.keys()].filter(({ from, to }) => from === lead && to === worker);
    const what = worker.machine?.isLost ? `it is out of reach (${worker.machine.fault})` : "it has left";
    const reason = tasks.every(({ isTakenUp }) => isTakenUp)
      ? what
      : `${what}. What it has not read still waits for it`;
    try {
      endTasks(this.hub, lead, worker, { tasks: tasks.map(({ id }) => id), outcome: "failed", reason });
    } catch (error) {
      // On a full disk, the next check tries again.
      if (errnoOf(error) !== "E_STORAGE") throw error;
    }
  }
}

/** The sender of a task for a session that was already gone has been told that it waits, so that one stays open. */
function isDeserted(task: LiveMail): boolean {
  return !isReachable(task.to) && (task.isTakenUp || task.at < (task.to.leftAt ?? 0) + TIMING.graceMs);
}

/** Brings `isSuspended` up to date for those of `members` that are connected to this broker. */
export function noteSuspended(hub: Hub, members: Member[]): void {
  const connected = members.filter(({ outlet }) => outlet);
  const suspended = suspendedAmong(connected.map(({ session }) => session.pid));
  for (const member of connected) {
    if (member.isSuspended === suspended.has(member.session.pid)) continue;
    member.isSuspended = !member.isSuspended;
    hub.events.emit("sessionChanged", member, true);
  }
}
