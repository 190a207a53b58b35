import { existsSync, renameSync } from "node:fs";
import type { Clock } from "../clock.ts";
import { writeAt } from "./lines.ts";
import type { Segment } from "./segment.ts";

const LOOK_MS = 10;

/** Undoes what someone else has done to the journal's files, as far as that can be done. */
export class Mender {
  /** Why a deleted file cannot be put back. Until it can, its mail is only in the file that is held open. */
  failure: unknown;
  private lookedAt = 0;

  constructor(
    private readonly clock: Clock,
    private readonly assertOwner: () => void,
    private readonly onLoss: () => void,
  ) {}

  /** A full look is too costly for every write. But growing a file that was cut short would hide the cut for good. */
  beforeWrite(segment: Segment, isGrowing: boolean): void {
    const now = this.clock.now();
    if (!isGrowing && Math.abs(now - this.lookedAt) < LOOK_MS && existsSync(segment.path)) {
      this.assertOwner();
      return;
    }
    this.lookedAt = now;
    this.tryMend(segment);
  }

  /** True if every file is in its place afterwards. */
  mendAll(segments: Iterable<Segment>): boolean {
    this.failure = undefined;
    for (const segment of segments) this.tryMend(segment);
    return this.failure === undefined;
  }

  mend(segment: Segment): void {
    this.assertOwner();
    const fate = segment.check();
    if (fate === "replaced") renameSync(segment.path, `${segment.path}.replaced`);
    if (fate === "replaced" || fate === "deleted") segment.restore();
    if (fate !== "shortened") return;
    // What was cut off is lost. Ending the gap keeps the next line whole, until compaction writes out the rest.
    writeAt(segment.fd, "\n", segment.size - 1);
    segment.truncate(segment.size);
    this.onLoss();
  }

  /** A failure must not fail the write that follows, since closing a deleted file would lose all that it holds. */
  private tryMend(segment: Segment): void {
    try {
      this.mend(segment);
    } catch (error) {
      this.failure = error;
    }
  }
}
