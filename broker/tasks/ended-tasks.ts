import { LIMITS } from "../../protocol/limits.ts";
import { Latest } from "../../util/latest.ts";
import type { TaskRecord } from "../journal/records.ts";
import type { Member } from "../sessions/members.ts";

/** What became of the latest tasks. It holds no text. */
export class EndedTasks {
  private readonly byKey = new Latest<string, TaskRecord>(LIMITS.endedTasks);
  /** The last to end between a lead and a worker. */
  private readonly lastOfPair = new Latest<string, TaskRecord>(LIMITS.endedTasks);
  private readonly resultIds = new Latest<string, true>(LIMITS.endedTasks);

  /** Oldest first. */
  get all(): TaskRecord[] {
    return [...this.byKey.values()];
  }

  put(task: TaskRecord): void {
    const { scope, from, to, id, resultId } = task;
    this.byKey.set(keyOf(scope, from, id), task);
    // A late result may be noted for one that is no longer the last.
    if (task.at >= (this.lastBetween(scope, from, to)?.at ?? 0)) this.lastOfPair.set(keyOf(scope, from, to), task);
    if (resultId) this.resultIds.set(keyOf(scope, from, resultId), true);
  }

  find(scope: string, leadId: string, id: string): TaskRecord | undefined {
    return this.byKey.get(keyOf(scope, leadId, id));
  }

  lastBetween(scope: string, leadId: string, workerId: string): TaskRecord | undefined {
    return this.lastOfPair.get(keyOf(scope, leadId, workerId));
  }

  /** Whether this message was the result of one of that lead's tasks. */
  isResult(scope: string, leadId: string, messageId: string): boolean {
    return this.resultIds.has(keyOf(scope, leadId, messageId));
  }

  forgetBefore(time: number): void {
    for (const tasks of [this.byKey, this.lastOfPair])
      for (const [key, { at }] of tasks) if (at < time) tasks.delete(key);
  }
}

/** Whether this is the task's lead, which had left when the result came and has not been back for its mail. */
export function hasMissedResult({ session, leftAt, unreadCount }: Member, { from, at, outcome }: TaskRecord): boolean {
  return session.id === from && outcome === "done" && leftAt !== undefined && leftAt <= at && unreadCount > 0;
}

function keyOf(...parts: string[]): string {
  return JSON.stringify(parts);
}
