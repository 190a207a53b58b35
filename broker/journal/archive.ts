import { existsSync, mkdirSync, readdirSync, renameSync, rmSync, statSync } from "node:fs";
import { open } from "node:fs/promises";
import { join } from "node:path";
import { errnoOf } from "../../protocol/errors.ts";
import { LIMITS } from "../../protocol/limits.ts";
import { linesBackward } from "./lines.ts";
import { decodeRecord, isCheckpoint, type JournalRecord } from "./records.ts";

/** The folder of retired journal segments. It is read only when someone asks for history. */
export class Archive {
  constructor(private readonly dir: string) {}

  /** Moves the file at `path` in, and returns its new path. */
  take(path: string, begunAt: number): string {
    mkdirSync(this.dir, { recursive: true, mode: 0o700 });
    const target = this.pathOf(begunAt);
    renameSync(path, target);
    return target;
  }

  pathOf(begunAt: number): string {
    return join(this.dir, `${begunAt}.jsonl`);
  }

  newestFirst(): string[] {
    if (!existsSync(this.dir)) return [];
    return readdirSync(this.dir)
      .filter((name) => /^\d+\.jsonl$/.test(name))
      .map((name) => Number.parseInt(name, 10))
      .sort((a, b) => b - a)
      .map((begunAt) => this.pathOf(begunAt));
  }

  prune(writtenBefore: number): void {
    let total = 0;
    for (const path of this.newestFirst()) {
      const { size, mtimeMs } = statSync(path);
      total += size;
      if (total > LIMITS.historyBytes || mtimeMs < writtenBefore) rmSync(path, { force: true });
    }
  }
}

/** A segment's own records that contain one of `needles`, newest first. A file that has been pruned has none. */
export async function* recordsBackward(path: string, needles: Buffer[]): AsyncGenerator<JournalRecord> {
  const file = await open(path).catch((error: unknown) => {
    if (errnoOf(error) !== "ENOENT") throw error;
  });
  if (!file) return;
  try {
    for await (const lines of linesBackward(file)) {
      for (const line of lines) {
        if (isCheckpoint(line)) return;
        const record = needles.some((needle) => line.includes(needle)) && decodeRecord(line);
        if (record) yield record;
      }
    }
  } finally {
    await file.close();
  }
}
