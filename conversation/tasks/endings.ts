import type { Client } from "../../client/client.ts";
import { errnoOf } from "../../protocol/errors.ts";
import { LIMITS, TIMING } from "../../protocol/limits.ts";
import { mailKey } from "../../protocol/messages.ts";
import type { OpenTask, Params } from "../../protocol/requests.ts";
import type { TaskEnding } from "../../protocol/schemas/message.ts";
import { TaskOutcome } from "../../protocol/schemas/message.ts";
import { clip } from "../../util/text.ts";

export interface Concluded extends Omit<TaskEnding, "tasks" | "wakes"> {
  task: OpenTask;
}

/** Tells the broker how tasks have ended, for as long as it is out of reach or its disk is full. */
export class Endings {
  private readonly underWay = new Set<string>();

  constructor(private readonly client: Client) {}

  isUnderWay(key: string): boolean {
    return this.underWay.has(key);
  }

  /** A lead gets one notice for all that end without a result, by the first outcome that fits any of them. */
  tell(over: Concluded[], wakes: number): void {
    const groups = new Map<string, Concluded[]>();
    for (const each of over) {
      const key = JSON.stringify([senderOf(each.task), each.outcome === "reported" && each.resultId]);
      groups.set(key, [...(groups.get(key) ?? []), each]);
    }
    const rank = ({ outcome }: Concluded): number => TaskOutcome.options.indexOf(outcome);
    for (const group of groups.values()) {
      const { task, lastWords, ...first } = group.reduce((best, next) => (rank(next) < rank(best) ? next : best));
      // What a model said before its own person stopped it is not passed on.
      const words = first.outcome === "reported" || first.outcome === "stopped" ? undefined : lastWords;
      const ending = {
        ...first,
        tasks: group.map((each) => each.task.id),
        followsWork: group.some((each) => each.followsWork),
        wakes,
      };
      const wholeWords = words && clip(words, LIMITS.resultChars);
      void this.send({
        from: senderOf(task),
        ending: { ...ending, lastWords: words && clip(words, LIMITS.lastWordsChars) },
        wholeWords,
      });
    }
  }

  private async send(params: Params<"end_tasks">): Promise<void> {
    const keys = params.ending.tasks.map((id) => mailKey(params.from, id));
    for (const key of keys) this.underWay.add(key);
    try {
      await this.client.call("end_tasks", params);
      for (const key of keys) this.underWay.delete(key);
    } catch (error) {
      if (["E_STORAGE", "E_BROKER_UNAVAILABLE"].includes(errnoOf(error) ?? ""))
        setTimeout(() => this.send(params), TIMING.graceMs).unref();
    }
  }
}

function senderOf({ from, senderId = from.id }: OpenTask): string {
  return senderId;
}
