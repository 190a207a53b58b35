import { LIMITS } from "../protocol/limits.ts";
import { fingerprint } from "../util/fingerprint.ts";

const RECEIPT = /\[intercom receipt ([0-9a-z ]+)\]/g;
/** Keeps the line short. The rest of a larger batch counts as read when it is handed over. */
const MOST_PER_LINE = 100;

function markOf(key: string): string {
  return fingerprint(key).toString(36) + fingerprint(key, key.length).toString(36);
}

/**
 * Knows which mail a harness's transcript holds. Mail is handed over with a closing line that has a mark for each
 * message, and is in the transcript once that line is found there.
 */
export class Receipts {
  /** False until a transcript is being read. Till then, mail counts as read as soon as it has been handed over. */
  isChecked = false;
  private readonly found = new Set<string>();
  private readonly awaited = new Set<string>();

  holds(key: string): boolean {
    return this.found.has(markOf(key));
  }

  lineFor(keys: string[]): string {
    const marks = keys.slice(0, MOST_PER_LINE).map(markOf);
    return this.isChecked && marks.length > 0 ? `\n[intercom receipt ${marks.join(" ")}]` : "";
  }

  /** Mail that is never found is handed over only twice, so that an unreadable transcript does not repeat it for ever. */
  noteHandedOver(keys: string[]): void {
    for (const [index, mark] of keys.map(markOf).entries()) {
      if (this.isChecked && index < MOST_PER_LINE && !this.awaited.has(mark)) this.awaited.add(mark);
      else this.add(mark);
    }
  }

  /** Takes some of the transcript's text, and returns the marks in it. */
  read(text: string): string[] {
    const marks = [...text.matchAll(RECEIPT)].flatMap(([, line = ""]) => line.split(" "));
    for (const mark of marks) this.add(mark);
    return marks;
  }

  /** The harness has taken these out of its transcript again. */
  forget(marks: string[]): void {
    for (const mark of marks) this.found.delete(mark);
  }

  private add(mark: string): void {
    this.awaited.delete(mark);
    this.found.add(mark);
    if (this.found.size > 2 * LIMITS.unreadMessages) this.found.delete(this.found.values().next().value ?? "");
  }
}
