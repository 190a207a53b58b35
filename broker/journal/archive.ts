import { futimesSync, readdirSync, renameSync, rmSync, statSync } from "node:fs";
import { join } from "node:path";
import { LIMITS } from "../../protocol/limits.ts";
import { exists, linesForward, withFile, writeAt } from "./lines.ts";
import { CHECKPOINT, decodeRecord, type Header, isCheckpoint } from "./records.ts";
import { oldestIn, readHeader } from "./segment.ts";

/** How much is rewritten in one go, which bounds how long everyone waits. */
const TRIM_BYTES = 8 * 1024 * 1024;
/** A rewrite in progress. One that a crash or a full disk left behind goes at the next pruning. */
const TRIMMING = "trimming";

/** Text from before `past` must be gone. A file with any from before `due` loses all up to `until`, in one rewrite. */
export interface Deadline {
  past: number;
  due: number;
  until: number;
}

/** A folder of retired segments, each named by its id. */
export class Archive {
  constructor(private readonly dir: string) {}

  pathOf(id: number): string {
    return join(this.dir, `${id}.jsonl`);
  }

  newestFirst(): number[] {
    if (!exists(this.dir)) return [];
    return readdirSync(this.dir)
      .filter((name) => /^\d+\.jsonl$/.test(name))
      .map((name) => Number.parseInt(name, 10))
      .sort((a, b) => b - a);
  }

  /** Deletes what is beyond the size limit or the deadline. True if there was too much to do at once. */
  prune(deadline: Deadline | undefined): boolean {
    // Deleting comes first, since on a full disk it makes the room that rewriting needs.
    const kept = this.deleteWhole(deadline);
    let trimmed = 0;
    for (const { id, size, mtimeMs } of kept) {
      const header = deadline && withFile(this.pathOf(id), "r", readHeader);
      if (!header || oldestIn(header) >= deadline.due) continue;
      if (trimmed >= TRIM_BYTES) return true;
      trimmed += size;
      trim(this.pathOf(id), header, deadline.until, mtimeMs);
    }
    return false;
  }

  /** Returns the files that are left, oldest first. */
  private deleteWhole(deadline: Deadline | undefined): { id: number; size: number; mtimeMs: number }[] {
    rmSync(join(this.dir, TRIMMING), { force: true });
    let total = 0;
    return this.newestFirst()
      .flatMap((id) => {
        const { size, mtimeMs } = statSync(this.pathOf(id));
        total += size;
        if (total <= LIMITS.historyBytes && !(deadline && mtimeMs < deadline.past)) return { id, size, mtimeMs };
        rmSync(this.pathOf(id), { force: true });
        return [];
      })
      .reverse();
  }
}

/** Rewrites a file with only its history from `until` on, or deletes it if there is none. */
function trim(path: string, header: Header, until: number, mtimeMs: number): void {
  let kept: Buffer[] = [];
  withFile(path, "r", (fd) => {
    for (const { line } of linesForward(fd)) {
      const record = decodeRecord(line);
      if (isCheckpoint(line)) kept = [];
      else if ((record?.type === "mail" || record?.type === "update") && record.at >= until) kept.push(line, NEWLINE);
    }
  });
  if (kept.length === 0) {
    rmSync(path);
    return;
  }
  const temporary = join(path, "..", TRIMMING);
  const start = Buffer.from(`${JSON.stringify({ ...header, version: 1, oldest: until })}\n${CHECKPOINT}\n`);
  withFile(temporary, "w", (fd) => {
    writeAt(fd, Buffer.concat([start, ...kept]), 0);
    futimesSync(fd, new Date(), new Date(mtimeMs));
  });
  renameSync(temporary, path);
}

const NEWLINE = Buffer.from("\n");
