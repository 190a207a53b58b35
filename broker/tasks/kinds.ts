// What a message is to the tasks. A sender can say so. Where it has not, this is the one place that guesses.

import type { Message } from "../../protocol/schemas/message.ts";
import type { TaskRecord } from "../journal/records.ts";

/** What is stored of the tasks between a message's sender and its recipient. */
export interface Between<Task> {
  /** The recipient's open tasks that the sender has read. */
  held: Task[];
  /** The one of the recipient's tasks that the message replies to, if it is open, or if it has ended. */
  repliedOpen: Task | undefined;
  repliedEnded: TaskRecord | undefined;
  /** The last of the recipient's tasks that has ended at the sender. */
  lastEnded: TaskRecord | undefined;
  /** The message replies to a task, a result or a notice about one. */
  repliesToWork: boolean;
  /** It answers an ask. */
  isAnswer: boolean;
  /** A model has written it, and another will read it. */
  isFromModel: boolean;
  isToModel: boolean;
  /** The sender works for the recipient with no task to show for it, as for its supervisor or a lead on an older release. */
  servesIt: boolean;
}

export type Meaning<Task> =
  | { kind: "info" | "task" }
  /** Unless it `isSure`, it is their result only if no work follows in that run. */
  | { kind: "result"; tasks: Task[]; isSure: boolean }
  | { kind: "late-result"; task: TaskRecord };

const INFO = { kind: "info" } as const;

/** The first row that fits. */
export function meaningOf<Task>(message: Message, between: Between<Task>): Meaning<Task> {
  const { held, repliedOpen, repliedEnded, lastEnded } = between;
  if (message.expectsReply || message.kind === "info") return INFO;
  // The loop guard has taken its wake away, so nobody would work on it.
  if (message.kind === "task") return message.muted ? INFO : { kind: "task" };
  if (message.kind === "result") {
    if (repliedOpen) return { kind: "result", tasks: [repliedOpen], isSure: true };
    if (repliedEnded) return { kind: "late-result", task: repliedEnded };
    if (held.length > 0) return { kind: "result", tasks: held, isSure: true };
    return lastEnded ? { kind: "late-result", task: lastEnded } : INFO;
  }

  if (!between.isFromModel || message.byHand || message.broadcast || (message.noWake && !message.muted)) return INFO;
  if (between.isAnswer || (message.replyTo !== undefined && !between.repliesToWork)) return INFO;
  if (held.length > 0) return { kind: "result", tasks: held, isSure: false };
  if (lastEnded?.awaitsLateResult) return { kind: "late-result", task: lastEnded };
  return between.isToModel && !between.servesIt && !message.muted ? { kind: "task" } : INFO;
}
