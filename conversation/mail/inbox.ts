export interface InboxItem {
  key: string;
  /** Worth a model call of its own. */
  wakes: boolean;
  /** Goes into a running turn even where mail would wait for the run's end. */
  urgent?: boolean;
  /** For the person: goes into the transcript as soon as nothing is running. */
  forPerson?: boolean;
  /** Stopped by the loop guard: goes into a running turn only along with other mail. */
  muted?: boolean | undefined;
}

/**
 * Decides when mail goes to the model. It knows nothing of the harness: moments come in and batches go out.
 *
 * Mail is held, then out (given to the harness), then recorded (seen in the transcript) and forgotten.
 * What is still out when the run settles was dropped by the harness, and is held again.
 */
export class Inbox<T extends InboxItem> {
  private held = new Map<string, T>();
  private readonly out = new Map<string, T>();
  /** The part of `out` that is in the harness's queue. A second batch behind it could overtake it if it were dropped. */
  private readonly queued = new Set<string>();
  /** Held mail that has used up its wake, or lost its reason for one. */
  private readonly calmed = new Set<string>();
  private queueWasDue = false;
  private isStopped = false;

  constructor(private readonly waitsForRunEnd: () => boolean) {}

  /** The user pressed Escape, and has not started anything since. */
  get stopped(): boolean {
    return this.isStopped;
  }

  /** Whether `atRest` would ask for a wake. */
  get willWake(): boolean {
    return !this.isStopped && this.waking().length > 0;
  }

  holds(key: string): boolean {
    return this.held.has(key);
  }

  /** Whether the mail is still on its way to the transcript. */
  has(key: string): boolean {
    return this.held.has(key) || this.out.has(key);
  }

  /** What the model will not have read when its present tool calls return, unless they return it. */
  get ahead(): T[] {
    return [...[...this.queued].flatMap((key) => this.out.get(key) ?? []), ...this.held.values()];
  }

  /** Takes everything for a tool's result, unless that would overtake a batch in the harness's queue. */
  takeForTool(): T[] {
    return this.queued.size > 0 ? [] : this.take();
  }

  add(mail: T): void {
    if (!this.out.has(mail.key)) this.held.set(mail.key, mail);
  }

  calm(key: string): void {
    if (this.held.has(key)) this.calmed.add(key);
  }

  /** False if the model may already have seen it. */
  withdraw(key: string): boolean {
    this.out.delete(key);
    this.calmed.delete(key);
    return this.held.delete(key);
  }

  /** Takes mail that the caller puts into the transcript itself. */
  take(wanted: (mail: T) => boolean = () => true): T[] {
    const batch = this.unread.filter(wanted);
    for (const mail of batch) {
      this.held.delete(mail.key);
      this.calmed.delete(mail.key);
      this.out.set(mail.key, mail);
    }
    return batch;
  }

  /** A run is starting: everything goes with it. */
  atPrompt(): T[] {
    this.isStopped = false;
    return this.queued.size > 0 ? [] : this.queue(this.take());
  }

  /** Between two model calls. Unless the run `continues` anyway, only mail that wakes may prolong it. */
  atGap(continues: boolean): T[] {
    const due = new Set(this.dueAtGap(continues));
    return due.size === 0 ? [] : this.queue(this.take((mail) => due.has(mail)));
  }

  /** What `atGap` would take. */
  dueAtGap(continues: boolean): T[] {
    if (this.queued.size > 0) return [];
    const admitted = (mail: T): boolean => mail.urgent === true || !this.waitsForRunEnd();
    const reasons = continues ? this.unread.filter(({ muted }) => !muted) : this.waking();
    return reasons.some(admitted) ? this.unread.filter(admitted) : [];
  }

  /**
   * Call at a gap if the harness has taken nothing from its queue since the last. A batch that is still there at the second
   * such gap has been dropped, as the dequeue key does; it is held again, and the result is true.
   */
  reclaimDropped(): boolean {
    const dropped = this.queueWasDue && this.queued.size > 0;
    this.queueWasDue = !dropped && this.queued.size > 0;
    if (dropped) this.holdAgain((key) => this.queued.has(key));
    return dropped;
  }

  /** Nothing is running. Mail asks for a wake only once, so a harness that cannot start a run is not asked for ever. */
  atRest(): "wake" | "show" | "wait" {
    const waking = this.isStopped ? [] : this.waking();
    for (const { key } of waking) this.calmed.add(key);
    if (waking.length > 0) return "wake";
    return this.unread.some(({ forPerson }) => forPerson) ? "show" : "wait";
  }

  /** Returns the mail, if it was still here. */
  recorded(key: string): T | undefined {
    const mail = this.out.get(key) ?? this.held.get(key);
    this.withdraw(key);
    this.queued.delete(key);
    return mail;
  }

  /** The run is over. */
  settled(): void {
    this.holdAgain(() => true);
  }

  stop(): void {
    this.isStopped = true;
  }

  resume(): void {
    this.isStopped = false;
  }

  private get unread(): T[] {
    return [...this.held.values()];
  }

  private waking(): T[] {
    return this.unread.filter(({ key, wakes }) => wakes && !this.calmed.has(key));
  }

  /** Takes back mail that was given out and will not be recorded. */
  holdAgain(wanted: (key: string) => boolean): void {
    const returned = [...this.out].filter(([key]) => wanted(key));
    for (const [key] of returned) this.out.delete(key);
    this.held = new Map([...returned, ...this.held]);
    this.queued.clear();
  }

  private queue(batch: T[]): T[] {
    this.queueWasDue = false;
    for (const { key } of batch) this.queued.add(key);
    return batch;
  }
}
