import { renameSync } from "node:fs";
import { writeAt } from "./lines.ts";
import type { Segment } from "./segment.ts";

/** Undoes what someone else has done to the journal's files, as far as that can be done. The caller must hold the lock. */
export class FileRepair {
  /** Why a deleted file cannot be put back. Until it can, its mail is only in the file that is held open. */
  failure: unknown;

  constructor(private readonly onLoss: () => void) {}

  /** True if every file is in its place afterwards. */
  repairAll(segments: Iterable<Segment>): boolean {
    this.failure = undefined;
    for (const segment of segments) this.tryRepair(segment);
    return this.failure === undefined;
  }

  /** A failure must not fail the write that follows, since closing a deleted file would lose all that it holds. */
  tryRepair(segment: Segment): void {
    try {
      this.repair(segment);
    } catch (error) {
      this.failure = error;
    }
  }

  repair(segment: Segment): void {
    const fate = segment.check();
    if (fate === "replaced") renameSync(segment.path, `${segment.path}.replaced`);
    if (fate === "replaced" || fate === "deleted") segment.restore();
    if (fate !== "shortened") return;
    // What was cut off is lost. Ending the gap keeps the next line whole, until compaction writes out the rest.
    writeAt(segment.fd, "\n", segment.size - 1);
    segment.truncate(segment.size);
    this.onLoss();
  }
}
