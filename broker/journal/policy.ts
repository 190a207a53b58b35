// How much the journal lets pile up, and for how long.
import { DAY_MS } from "../../protocol/limits.ts";
import type { Deadline } from "./archive.ts";
import type { Segment } from "./segment.ts";

const KiB = 1024;
const MINUTE = 60_000;

export const SIZES = {
  /** How much the journal may grow before it is compacted. A start reads little more than this. */
  busyGrowth: 4096 * KiB,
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

/** The broker looks once a minute, so text is due a minute early. */
export function deadlineFor(historyDays: number | undefined, now: number): Deadline | undefined {
  if (historyDays === undefined) return undefined;
  const span = historyDays * DAY_MS;
  const past = span > 0 ? now - span : Number.POSITIVE_INFINITY;
  const due = past + Math.min(MINUTE, span / 10);
  return { past, due, until: due + Math.min(60 * MINUTE, span / 20) };
}

/**
 * Whether to copy a segment's live mail out, so that the rest of it can become history.
 * A segment that is full of copies has no dead mail, so the copying comes to an end.
 */
export function shouldDrain(segment: Segment, deadline: Deadline | undefined, { leastKept }: Sizes): boolean {
  const { liveBytes, size, hasDeadMail, oldest } = segment;
  return liveBytes <= leastKept || (hasDeadMail && (liveBytes <= size / 4 || (!!deadline && oldest < deadline.due)));
}
