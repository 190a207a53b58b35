// Why a model's wait ends.

import type { IntercomError } from "../../protocol/errors.ts";
import type { Envelope } from "../../protocol/messages.ts";
import { tellsOfRuns } from "../../protocol/old-fields.ts";
import type { Outlook, Stuck } from "../../protocol/outlook.ts";
import type { OpenTask } from "../../protocol/requests.ts";
import type { Message } from "../../protocol/schemas/message.ts";
import type { Session, SessionRef } from "../../protocol/schemas/session.ts";
import type { Mail } from "../mail/mail.ts";

/** One of the model's asks, from when the broker has stored it until it is answered or can no longer be. */
export interface Question {
  message: Message;
  target: Session;
}

/** What a wait is for. `followId` is the key under which `outlookOf` finds the session. */
export type Goal =
  | { kind: "answer"; askId: string }
  | { kind: "mail" }
  | { kind: "tasks"; workers?: Session[] | undefined }
  | { kind: "session"; session: Session; followId: string };

/**
 * What came instead of an answer: the user's typing, a person's message, an ask, the target's note, a task's failure or pause,
 * the end of the last open task, or other mail.
 */
export type Interruption = "user" | "person" | "ask" | "note" | "failure" | "done" | "mail";

/** An open question or task, or a session's work as a whole. `id` is its key for `outlookOf`. */
export interface AwaitedItem {
  id: string;
  to: SessionRef;
  question?: Question;
  task?: OpenTask;
}

export type StuckOn = AwaitedItem & { stuck: Stuck };

export type WaitEnd =
  | { kind: "answer"; ask: Message; mail: Envelope }
  | { kind: "error"; error: IntercomError }
  | { kind: "interrupted"; cause: Interruption }
  | { kind: "finished" }
  | { kind: "stuck"; on: StuckOn[] }
  /** A wait for all tasks has gathered mail to show, and all that is still open is stuck. */
  | { kind: "rest-stuck"; on: StuckOn[] }
  | { kind: "timeout" };

/** How things stand for one wait. */
export interface Snapshot {
  goal: Goal;
  /** Its own ask has been answered. */
  answer: { ask: Message; mail: Envelope } | undefined;
  /** It has been cancelled or refused, or an asked session has left. For an ask, also that its time has run out. */
  error: IntercomError | undefined;
  isTimeUp: boolean;
  /** The broker knows of this wait, and has not refused it for closing a cycle of asks. */
  isAccepted: boolean;
  /** What has come in this step. The model reads nothing until all its calls return, so that ends later waits too. */
  news: ReadonlySet<Interruption>;
  unread: Mail[];
  /** The keys of the mail that was already unread when it began. */
  earlier: ReadonlySet<string>;
  awaited: AwaitedItem[];
  /** False while the broker has not said which tasks are open. */
  knowsTasks: boolean;
  /** It has had a task to wait for. */
  hadTasks: boolean;
  outlookOf(id: string): Outlook;
  /** An earlier wait has ended for this same cause. */
  wasTold(on: StuckOn): boolean;
}

/** Undefined while the wait goes on. The first row that fits. */
export function whyWaitEnds(now: Snapshot): WaitEnd | undefined {
  const { goal, answer, error, news, awaited } = now;
  if (answer) return { kind: "answer", ...answer };
  if (error) return { kind: "error", error };
  if (now.isTimeUp) return { kind: "timeout" };
  // An ask that the broker has not stored yet could be neither kept open nor withdrawn.
  if (goal.kind === "answer" && awaited.length === 0) return undefined;

  const cause = INTERRUPTED_BY[goal.kind].find((each) => news.has(each)) ?? interruptionInGoal(now);
  if (cause) return { kind: "interrupted", cause };
  if (goal.kind === "session" && hasSessionFinished(now, goal)) return { kind: "finished" };

  // Until the broker knows of this wait, the others in a deadlock cannot be told of it.
  if (!now.isAccepted) return undefined;
  // From here on it goes on only while something that it waits for can make progress by itself.
  const stuck = awaited.flatMap((each) => {
    const { stuck } = now.outlookOf(each.id);
    return stuck ? { ...each, stuck } : [];
  });
  if (stuck.length === 0 || stuck.length < awaited.length) return undefined;
  // A wait for all tasks holds mail back, but must not do so once nothing more is coming.
  const holdsMail = goal.kind === "tasks" && now.unread.some(({ message }) => !message.noWake);
  // Each cause ends one wait. After that the model knows, and may choose to wait for a person.
  if (stuck.every(now.wasTold)) return holdsMail ? { kind: "interrupted", cause: "mail" } : undefined;
  return { kind: holdsMail ? "rest-stuck" : "stuck", on: stuck };
}

/** A person outranks any wait, and an ask left unread would block its asker. */
const URGENT: Interruption[] = ["user", "person", "ask"];
const INTERRUPTED_BY: Record<Goal["kind"], Interruption[]> = {
  answer: URGENT,
  mail: [...URGENT, "failure", "mail"],
  tasks: [...URGENT, "failure"],
  session: [...URGENT, "failure"],
};

/** Whether what has come, or is no longer open, is what this kind of wait was for. */
function interruptionInGoal({
  goal,
  unread,
  earlier,
  awaited,
  knowsTasks,
  hadTasks,
  news,
}: Snapshot): Interruption | undefined {
  switch (goal.kind) {
    case "answer": {
      // A blocked asker would never read what its target says instead of answering.
      const isNote = ({ key, from, message }: Mail): boolean =>
        from.id === awaited[0]?.to.id && !earlier.has(key) && !message.noWake && message.question === undefined;
      return unread.some(isNote) ? "note" : undefined;
    }
    case "mail":
      return knowsTasks && awaited.length === 0 && (hadTasks || unread.some(({ ending }) => ending))
        ? "done"
        : undefined;
    case "tasks":
      if (awaited.some(({ task }) => task)) return undefined;
      // With a broker that lists no tasks, only mail can end it.
      return knowsTasks ? "done" : news.has("mail") ? "mail" : undefined;
    case "session": {
      const isItsWord = ({ from, message }: Mail): boolean =>
        from.id === goal.session.id && !(message.worker && message.noWake);
      return unread.some(isItsWord) ? "mail" : undefined;
    }
  }
}

/** A worker that has a task will report how that ends, which is worth waiting for. A worker on a release before 1.2 will not. */
function hasSessionFinished(now: Snapshot, { session, followId }: Goal & { kind: "session" }): boolean {
  const willTell = now.awaited.some(({ task }) => task) && tellsOfRuns(session);
  return now.knowsTasks && !willTell && now.outlookOf(followId).hasFinished === true;
}

/** What a piece of unread mail means for a wait. */
export function interruptionIn(mail: Mail, isWaitingAsk: boolean): Interruption | undefined {
  const { from, message, forPerson, local, wakes, endsWait, answers, ending } = mail;
  if (isWaitingAsk) return "ask";
  // Whoever waits for the next word of an exchange must learn that the loop guard has ended it.
  if (answers || (message.muted && !message.broadcast)) return "mail";
  if (forPerson || message.noWake || (local && !wakes && !endsWait)) return undefined;
  if (ending?.outcome === "failed" || message.paused) return "failure";
  // We cannot tell whether a person or a script ran the command, and a person must not be kept waiting.
  return message.byHand || from.roaming ? "person" : "mail";
}
