import type { Harness } from "./harness.ts";
import { fromPeers, type Mail } from "./mail/mail.ts";

const MOST_UNATTENDED = 50;

/**
 * Counts the wakes in a row that no person has had a word in, and tells the person once. The loop guard lets agents
 * that work go on for ever. The count travels with their messages, so a word in any of their sessions resets it.
 */
export class WakeCount {
  count = 0;

  constructor(
    private readonly harness: Pick<Harness, "warn">,
    private readonly hasPerson: boolean,
  ) {}

  get isHigh(): boolean {
    return this.count >= MOST_UNATTENDED;
  }

  hear(batch: Mail[]): void {
    const waking = fromPeers(batch).filter(({ message }) => !message.noWake);
    if (waking.length === 0) return;
    const wasHigh = this.isHigh;
    const isPersons = waking.some(({ message }) => message.byHand);
    this.count = isPersons ? 0 : 1 + Math.max(0, ...waking.map(({ message }) => message.wakes ?? 0));
    if (this.count !== MOST_UNATTENDED || wasHigh) return;
    // With nobody here to tell, that is left to the next session.
    if (!this.hasPerson) this.count--;
    else {
      this.harness.warn(
        `Intercom: sessions have woken each other ${MOST_UNATTENDED} times since a person last wrote. They are not stopped; see /intercom.`,
      );
    }
  }
}
