import { setTimeout as sleep } from "node:timers/promises";
import type { Conversation } from "../conversation/conversation.ts";
import type { Mail } from "../conversation/mail/mail.ts";
import type { Markers } from "./markers.ts";

/** How often the transcript is read while mail is expected in it, and how long it may trail behind a run's end. */
const TRANSCRIPT_MS = { every: 100, lag: 1000 };

/** Counts mail as read once the harness's transcript holds it for good, and offers it again if that never happens. */
export class Transcript {
  /** The harness takes a run out of its transcript again if that does not finish. */
  rollsBack = false;
  private read: (() => void) | undefined;
  /** Mail that has been handed over, and is not yet in the transcript. */
  private readonly out = new Set<string>();
  /** Mail that a run has saved, and may yet take back. */
  private readonly provisional: Mail[] = [];
  /** A run that has failed is taken back only after its end has been reported. */
  private safeFrom = 0;
  private poll: NodeJS.Timeout | undefined;

  constructor(
    private readonly conversation: Conversation,
    private readonly markers: Markers,
    private readonly isInRun: () => boolean,
  ) {}

  /** `read` brings the markers up to date. */
  follow(read: () => void, rollsBack = false): void {
    Object.assign(this, { read, rollsBack });
    this.markers.isChecked = true;
    this.confirm();
  }

  handedOver(keys: string[]): void {
    this.markers.noteHandedOver(keys);
    for (const key of keys) {
      this.out.add(key);
      // The model can answer it before the transcript shows it.
      this.conversation.replies.noteListed(key);
    }
    this.confirm();
  }

  /** The transcript also tells of a run's end and of a new name, so it goes on being read, though slowly. */
  confirm(): void {
    const { conversation, markers } = this;
    this.read?.();
    const saved = [...this.out, ...conversation.inbox.ahead.map(({ key }) => key)].filter((key) => markers.holds(key));
    for (const key of saved) this.out.delete(key);
    const isSafe = !this.rollsBack || (!this.isInRun() && performance.now() >= this.safeFrom);
    const recorded = conversation.recorded(saved, () => isSafe);
    if (isSafe) this.restoreRolledBack();
    else this.provisional.push(...recorded);
    clearTimeout(this.poll);
    if (!this.read) return;
    this.poll = setTimeout(() => this.confirm(), TRANSCRIPT_MS.every * (this.out.size > 0 ? 1 : 10)).unref();
  }

  /** Waits, briefly, for all that was handed over to be saved. */
  async catchUp(): Promise<void> {
    const deadline = performance.now() + TRANSCRIPT_MS.lag;
    for (this.confirm(); this.out.size > 0 && performance.now() < deadline; this.confirm())
      await sleep(TRANSCRIPT_MS.every);
  }

  runEnded(): void {
    this.out.clear();
    this.safeFrom = performance.now() + TRANSCRIPT_MS.lag;
  }

  /** Takes the transcript as final for every run that has ended. */
  settle(): void {
    this.safeFrom = 0;
    this.confirm();
  }

  close(): void {
    this.settle();
    this.read = undefined;
    clearTimeout(this.poll);
  }

  /** Such mail has had its wake, and goes with the next prompt, ahead of newer mail. */
  private restoreRolledBack(): void {
    const { conversation, markers } = this;
    const lost = this.provisional.splice(0).filter(({ key }) => !markers.holds(key));
    if (lost.length === 0) return;
    for (const mail of lost) conversation.inbox.add(mail);
    const keys = conversation.inbox.take((mail) => lost.includes(mail)).map(({ key }) => key);
    conversation.putBack(keys);
    for (const key of keys) conversation.inbox.calm(key);
  }
}
