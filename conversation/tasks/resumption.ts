import type { Mail } from "../mail/mail.ts";
import { isTaskNews, notice } from "../mail/mail.ts";
import type { UsageLimit } from "./usage-limits.ts";

/** A provider's clock and this one differ. */
const MARGIN_MS = 3000;
const EVERY_MS = 30 * 60_000;
const LONGEST_MS = 12 * 3_600_000;

export interface ResumptionOptions {
  isOn(): boolean;
  /** Whether the session holds a task that can wait out a limit. */
  holdsTasks(): boolean;
  /** Starts a run with this mail. */
  post(mail: Mail): void;
  changed(): void;
}

/** Has a session that is part of a team try again after a usage limit. */
export class Resumption {
  /** Set while it waits to try again. `until` is undefined where the harness does that, at a time of its own. */
  due: { until: number | undefined } | undefined;
  /** When the first of the present row of refusals came. */
  private since: number | undefined;
  /** A task's result or a notice about one has woken it, and no run has dealt with that yet. */
  private hasNews = false;
  private timer: NodeJS.Timeout | undefined;

  constructor(private readonly options: ResumptionOptions) {}

  hear(batch: Mail[]): void {
    this.hasNews ||= batch.some((mail) => mail.wakes && isTaskNews(mail));
  }

  /** Any run is a try. */
  runBegan(): void {
    clearTimeout(this.timer);
    this.due = undefined;
  }

  /** The model has got through, so a later refusal begins a new row. */
  gotThrough(): void {
    this.since = undefined;
  }

  /** `limit` is given if the run was refused for one. */
  runEnded(limit: UsageLimit | undefined): void {
    const now = Date.now();
    this.since ??= now;
    const left = this.since + LONGEST_MS - now;
    if (!limit || left <= 0 || !this.isWanted) {
      this.callOff();
      return;
    }
    clearTimeout(this.timer);
    const stated = limit.resetsAt === undefined ? EVERY_MS : Math.max(0, limit.resetsAt - now) + MARGIN_MS;
    // A provider that names a short time again and again is believed less and less.
    const ms = limit.isHarnesses ? left : Math.min(Math.max(stated, (now - this.since) / 4), EVERY_MS, left);
    this.due = { until: limit.isHarnesses ? undefined : now + ms };
    this.timer = setTimeout(() => (limit.isHarnesses ? this.callOff() : this.tryAgain()), ms).unref();
  }

  /** Call whenever the tasks may have changed. */
  review(): void {
    if (this.due && !this.isWanted) this.callOff();
  }

  /** False if there was no try to call off. */
  callOff(): boolean {
    const wasDue = this.due !== undefined;
    clearTimeout(this.timer);
    Object.assign(this, { due: undefined, since: undefined, hasNews: false });
    if (wasDue) this.options.changed();
    return wasDue;
  }

  private get isWanted(): boolean {
    return this.options.isOn() && (this.hasNews || this.options.holdsTasks());
  }

  private tryAgain(): void {
    const text = "Your last run met a usage limit, which may be over now. Go on where you left off.";
    this.due = undefined;
    this.options.post({
      ...notice(`limit-${crypto.randomUUID()}`, text, true),
      caption: "Trying again after a usage limit.",
    });
  }
}
