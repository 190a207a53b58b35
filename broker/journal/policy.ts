// How much the journal lets pile up, and for how long.
import { DAY_MS } from "../../protocol/limits.ts";
import type { Clock } from "../clock.ts";
import type { Deadline } from "./archive.ts";
import type { Segment } from "./segment.ts";
import type { Segments } from "./segments.ts";
import type { Place } from "./store.ts";
import type { Tail } from "./tail.ts";

const KiB = 1024;
const MINUTE = 60_000;

const SIZES = {
  /** How much the journal may grow before it is compacted. A start reads little more than this. */
  busyGrowth: 8192 * KiB,
  restingGrowth: 128 * KiB,
  /** The most that one compaction copies, apart from its last message. */
  copied: 4096 * KiB,
  /** A retired segment is not kept open for less live mail than this. */
  leastKept: 256 * KiB,
};
export type Sizes = typeof SIZES;

/** The disk space that is held back from new mail, so that on a full disk mail can still be marked as read. */
export function roomForAcks(liveCount: number): number {
  return Math.min(2048 * KiB, 2 * KiB + 256 * liveCount);
}

/** Decides when the journal is compacted, and what is then copied. */
export class Policy {
  /** The journal's size when compaction last failed. */
  failedAt = 0;

  constructor(
    private readonly segments: Segments,
    private readonly clock: Clock,
    private readonly historyDays: () => number | undefined,
    private readonly sizes = SIZES,
  ) {}

  /** The broker looks once a minute, so text is due a minute early. */
  get deadline(): Deadline | undefined {
    const days = this.historyDays();
    if (days === undefined) return undefined;
    const span = days * DAY_MS;
    const past = span > 0 ? this.clock.now() - span : Number.POSITIVE_INFINITY;
    const due = past + Math.min(MINUTE, span / 10);
    return { past, due, until: due + Math.min(60 * MINUTE, span / 20) };
  }

  isBloated({ segment, end }: Tail, resting: boolean): boolean {
    const { busyGrowth, restingGrowth } = this.sizes;
    // Growing by more than was carried keeps the cost of compaction per message constant.
    if (!resting) return end - Math.max(segment.carried, this.failedAt) > Math.max(busyGrowth, 2 * segment.carried);
    const growth = end - segment.carried;
    if (growth > Math.max(restingGrowth, segment.carried / 4)) return true;
    if (growth > 0 && this.clock.now() - segment.id > DAY_MS) return true;
    return (
      this.hasTextDue(segment) || [...this.segments.all].some((other) => other !== segment && this.shouldDrain(other))
    );
  }

  /** Chooses the bodies to copy, up to a limit that keeps the pause short. */
  chooser(resting: boolean): (place: Place) => boolean {
    const all = [...this.segments.all];
    let allowance = this.sizes.copied;
    const fitsWhole = resting && all.reduce((sum, { liveBytes }) => sum + liveBytes, 0) <= allowance;
    const kept = new Set(all.filter((segment) => !fitsWhole && !this.shouldDrain(segment)));
    return ({ segment: id, length }) => {
      const segment = this.segments.get(id);
      if (segment && (kept.has(segment) || allowance <= 0)) return false;
      allowance -= length;
      // The copy that stays behind must not outlast the message.
      if (segment) segment.hasDeadMail = true;
      return true;
    };
  }

  /**
   * Whether to copy a segment's live mail out, so that the rest of it can become history.
   * A segment that is full of copies has no dead mail, so the copying comes to an end.
   */
  private shouldDrain(segment: Segment): boolean {
    const { liveBytes, size, hasDeadMail } = segment;
    return liveBytes <= this.sizes.leastKept || (hasDeadMail && liveBytes <= size / 4) || this.hasTextDue(segment);
  }

  private hasTextDue({ hasDeadMail, oldest }: Segment): boolean {
    const { deadline } = this;
    return hasDeadMail && deadline !== undefined && oldest < deadline.due;
  }
}
