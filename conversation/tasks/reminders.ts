import { shortMessageId, taskKeyOf } from "../../protocol/messages.ts";
import { displayName, labelOf } from "../../protocol/names.ts";
import type { OpenTask } from "../../protocol/requests.ts";
import type { Inbox } from "../mail/inbox.ts";
import type { Mail } from "../mail/mail.ts";
import { notice } from "../mail/mail.ts";
import { quoted, resultHint } from "../mail/wording.ts";

const MOST_REMINDERS = 10;

/** Keeps a quiet note in the inbox for each paused task, so that the next run knows that it still holds it. */
export class Reminders {
  /** The key of each one's note, by the task's. */
  private readonly notes = new Map<string, string>();

  constructor(private readonly inbox: Inbox<Mail>) {}

  /** Whether this batch reminds the model of the task with this key. */
  isIn(batch: Mail[], taskKey: string): boolean {
    const noteKey = this.notes.get(taskKey);
    return noteKey !== undefined && batch.some(({ key }) => key === noteKey);
  }

  /** `isHeld` says whether the task with a key is still open. */
  keepFor(paused: OpenTask[], isHeld: (key: string) => boolean): void {
    const wanted = new Map(paused.slice(0, MOST_REMINDERS).map((task) => [taskKeyOf(task), task]));
    for (const [key, noteKey] of this.notes) {
      if (!isHeld(key) && this.inbox.holds(noteKey)) this.inbox.withdraw(noteKey);
      if (!wanted.has(key) && !this.inbox.has(noteKey)) this.notes.delete(key);
    }
    for (const [key, task] of wanted) {
      if (this.notes.has(key)) continue;
      const note = reminderOf(task);
      this.notes.set(key, note.key);
      this.inbox.add(note);
    }
  }
}

function reminderOf({ id, from, preview }: OpenTask): Mail {
  const text = `You still hold task ${shortMessageId(id)} from ${quoted(displayName(from))}, which began ${quoted(preview)}. It was paused, and is yours to finish. Action "status" with that messageId shows all of it. ${resultHint(id)}`;
  return {
    ...notice(`holds-${crypto.randomUUID()}`, text),
    caption: `Reminded the model of its task from ${labelOf(from)}.`,
  };
}
