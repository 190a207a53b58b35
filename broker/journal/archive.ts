import { closeSync, existsSync, futimesSync, openSync, readdirSync, renameSync, rmSync, statSync } from "node:fs";
import { join } from "node:path";
import { LIMITS } from "../../protocol/limits.ts";
import { linesForward, writeAt } from "./lines.ts";
import { CHECKPOINT, type Header, isCheckpoint } from "./records.ts";
import { oldestIn, readHeader } from "./segment.ts";

/** How much is rewritten in one go, which bounds how long everyone waits. */
const TRIM_BYTES = 8 * 1024 * 1024;
const TIME_OF_RECORD = /^\{"type":"(?:mail|update)","scope":"(?:[^"\\]|\\.)*","at":(\d+)/;
/** Holds the longest scope with every character escaped. */
const HEAD_BYTES = 7 * LIMITS.pathChars;

/** Text from before `past` must be gone. A file with any from before `due` loses all up to `until`, in one rewrite. */
export interface Deadline {
  past: number;
  due: number;
  until: number;
}

/** A folder of retired segments, each named by its id. */
export class Archive {
  private readonly headers = new Map<number, Header | undefined>();

  constructor(private readonly dir: string) {}

  pathOf(id: number): string {
    return join(this.dir, `${id}.jsonl`);
  }

  newestFirst(): number[] {
    if (!existsSync(this.dir)) return [];
    return readdirSync(this.dir)
      .filter((name) => /^\d+\.jsonl$/.test(name))
      .map((name) => Number.parseInt(name, 10))
      .sort((a, b) => b - a);
  }

  /** Deletes what is beyond the size limit or the deadline. True if there was too much to do at once. */
  prune(deadline: Deadline | undefined): boolean {
    let [total, trimmed] = [0, 0];
    for (const id of this.newestFirst()) {
      const path = this.pathOf(id);
      const { size, mtimeMs } = statSync(path);
      total += size;
      if (total > LIMITS.historyBytes || (deadline && mtimeMs < deadline.past)) {
        rmSync(path, { force: true });
        this.headers.delete(id);
        continue;
      }
      const header = deadline && this.headerOf(id);
      if (!header || oldestIn(header) >= deadline.due) continue;
      if (trimmed >= TRIM_BYTES) return true;
      trimmed += size;
      this.headers.delete(id);
      trim(path, header, deadline.until, mtimeMs);
    }
    return false;
  }

  private headerOf(id: number): Header | undefined {
    if (!this.headers.has(id)) this.headers.set(id, withFile(this.pathOf(id), "r", readHeader));
    return this.headers.get(id);
  }
}

/** Rewrites a file with only its history from `until` on, or deletes it if there is none. */
function trim(path: string, header: Header, until: number, mtimeMs: number): void {
  let kept: Buffer[] = [];
  withFile(path, "r", (fd) => {
    for (const { line } of linesForward(fd)) {
      const start =
        TIME_OF_RECORD.exec(line.toString("latin1", 0, 128)) ??
        TIME_OF_RECORD.exec(line.toString("latin1", 0, HEAD_BYTES));
      if (isCheckpoint(line)) kept = [];
      else if (Number(start?.[1]) >= until) kept.push(line, NEWLINE);
    }
  });
  if (kept.length === 0) {
    rmSync(path);
    return;
  }
  const temporary = join(path, "../trimming");
  const start = Buffer.from(`${JSON.stringify({ ...header, version: 1, oldest: until })}\n${CHECKPOINT}\n`);
  withFile(temporary, "w", (fd) => {
    writeAt(fd, Buffer.concat([start, ...kept]), 0);
    futimesSync(fd, new Date(), new Date(mtimeMs));
  });
  renameSync(temporary, path);
}

const NEWLINE = Buffer.from("\n");

function withFile<T>(path: string, flags: string, use: (fd: number) => T): T {
  const fd = openSync(path, flags, 0o600);
  try {
    return use(fd);
  } finally {
    closeSync(fd);
  }
}
