import { fingerprint } from "../protocol/fingerprint.ts";
import { LIMITS } from "../protocol/limits.ts";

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
  private readonly handedOver = new Set<string>();

  holds(key: string): boolean {
    return this.found.has(markOf(key));
  }

  lineFor(keys: string[]): string {
    const marks = keys.slice(0, MOST_PER_LINE).map(markOf);
    return this.isChecked && marks.length > 0 ? `\n[intercom receipt ${marks.join(" ")}]` : "";
  }

  /** Mail is handed over at most twice, so that a transcript that cannot be read does not have it repeated for ever. */
  noteHandedOver(keys: string[]): void {
    for (const [index, key] of keys.entries()) {
      const isAwaited = this.isChecked && index < MOST_PER_LINE && !this.handedOver.has(key);
      if (isAwaited) this.handedOver.add(key);
      else this.add(markOf(key));
    }
  }

  /** Takes some of the transcript's text. */
  read(text: string): void {
    for (const [, marks = ""] of text.matchAll(RECEIPT)) for (const mark of marks.split(" ")) this.add(mark);
  }

  /** Those of `keys` that the transcript holds. They are no longer awaited. */
  settle(keys: Iterable<string>): string[] {
    const held = [...keys].filter((key) => this.holds(key));
    for (const key of held) this.handedOver.delete(key);
    return held;
  }

  private add(mark: string): void {
    this.found.add(mark);
    if (this.found.size > 2 * LIMITS.unreadMessages) this.found.delete(this.found.values().next().value ?? "");
  }
}
