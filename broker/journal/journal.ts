import {
  appendFileSync,
  closeSync,
  existsSync,
  fdatasync,
  fdatasyncSync,
  ftruncateSync,
  readSync,
  renameSync,
  rmSync,
} from "node:fs";
import { join } from "node:path";
import { IntercomError, messageOf } from "../../protocol/errors.ts";
import { DAY_MS, TIMING } from "../../protocol/limits.ts";
import type { Clock } from "../clock.ts";
import type { Place, Store, Stored } from "../store.ts";
import { Archive, recordsBackward } from "./archive.ts";
import { writeAt } from "./lines.ts";
import { decodeRecord, type JournalRecord, type MailRecord } from "./records.ts";
import { readSegment, type Segment, syncFolder, writeSegment } from "./segment.ts";

/** How much a segment may grow before it is compacted. A start reads little more than this. */
const GROWTH_BYTES = { busy: 4 * 1024 * 1024, resting: 128 * 1024 };
/** Under load the next message comes sooner than this, and one write takes both. */
const DEFER_MS = 1;

/**
 * The store as an append-only JSON Lines file. Compaction starts a new file from the live state
 * and retires the old one, whole, as history. The caller must hold the broker's lock.
 */
export class Journal implements Store {
  private readonly path: string;
  private readonly nextPath: string;
  private readonly damagedPath: string;
  private readonly archive: Archive;
  private segment!: Segment;
  private deferred = "";
  private needsRepair = false;
  private keepsHistory = true;
  private lastFailure: string | undefined;
  private cancelFlush: (() => void) | undefined;
  private cancelSync: (() => void) | undefined;

  constructor(
    private readonly dir: string,
    private readonly clock: Clock,
  ) {
    this.path = join(dir, "journal.jsonl");
    this.nextPath = join(dir, "journal.next");
    this.damagedPath = join(dir, "journal.damaged");
    this.archive = new Archive(join(dir, "history"));
  }

  replay(apply: (record: JournalRecord, place: Place) => void): void {
    // Compaction finishes the next file before it moves the journal away, so without a journal that file is whole.
    if (!existsSync(this.path) && existsSync(this.nextPath)) renameSync(this.nextPath, this.path);
    if (!existsSync(this.path)) {
      this.segment = writeSegment(this.path, this.clock.now(), []).segment;
      return;
    }
    const { segment, damaged, hasHeader } = readSegment(this.path, apply);
    this.segment = segment;
    ftruncateSync(segment.fd, segment.size);
    rmSync(this.nextPath, { force: true });
    for (const line of damaged) this.setAside(line);
    if (!hasHeader) segment.begunAt = this.clock.now();
    this.needsRepair = damaged.length > 0 || !hasHeader;
  }

  append(records: JournalRecord[]): Place {
    const lines = records.map((record) => JSON.stringify(record));
    const offset = this.segment.size + Buffer.byteLength(this.deferred);
    if (!this.write(`${lines.join("\n")}\n`)) {
      throw new IntercomError("E_STORAGE", `Nothing was sent or changed. ${this.lastFailure}`);
    }
    return { offset, length: Buffer.byteLength(lines[0] ?? "") };
  }

  defer(record: JournalRecord): void {
    this.cancelFlush ??= this.clock.after(DEFER_MS, () => {
      this.cancelFlush = undefined;
      this.flush();
    });
    this.deferred += `${JSON.stringify(record)}\n`;
  }

  flush(): void {
    if (this.deferred) this.write("");
  }

  read(place: Place): MailRecord | undefined {
    const { offset, length } = place;
    if (length === 0) return undefined;
    const buffer = Buffer.allocUnsafe(length);
    const line = buffer.subarray(0, readSync(this.segment.fd, buffer, 0, length, offset));
    const record = decodeRecord(line);
    if (record?.type === "mail") return record;
    this.setAside(line);
    place.length = 0;
    return undefined;
  }

  isBloated(resting: boolean): boolean {
    const { size, carried, begunAt } = this.segment;
    const growth = size - carried;
    if (this.needsRepair) return true;
    // Growing by at least what was carried keeps the cost of compaction per message constant.
    if (!resting) return growth > Math.max(GROWTH_BYTES.busy, 2 * carried);
    const holdsStaleHistory = !this.keepsHistory || this.clock.now() - begunAt > DAY_MS;
    return growth > (holdsStaleHistory ? 0 : Math.max(GROWTH_BYTES.resting, carried / 4));
  }

  compact(live: Iterable<Stored>): void {
    this.flush();
    const old = this.segment;
    try {
      const { segment, moves } = writeSegment(this.nextPath, Math.max(this.clock.now(), old.begunAt + 1), live);
      this.install(segment);
      for (const [place, moved] of moves) Object.assign(place, moved);
      this.deferred = "";
      closeSync(old.fd);
      syncFolder(this.dir);
    } catch (error) {
      // The next attempt waits until the file has grown as much again.
      old.carried = old.size;
      this.lastFailure = this.explain(error);
    }
    this.needsRepair = false;
  }

  async *past(needles: Buffer[]): AsyncGenerator<JournalRecord> {
    this.flush();
    // The journal may be retired while it is being opened, so the archive is listed afterwards.
    const { begunAt } = this.segment;
    yield* recordsBackward(this.path, needles);
    const alreadyRead = this.segment.begunAt === begunAt ? this.archive.pathOf(begunAt) : undefined;
    for (const path of this.archive.newestFirst()) {
      if (path !== alreadyRead) yield* recordsBackward(path, needles);
    }
  }

  prune(days: number | undefined): void {
    this.keepsHistory = days !== 0;
    const cutoff = days === undefined ? 0 : this.clock.now() - days * DAY_MS;
    this.archive.prune(this.keepsHistory ? cutoff : Number.POSITIVE_INFINITY);
  }

  problems(): string[] {
    const damage = `Damaged lines of the journal were set aside in ${this.damagedPath}; the rest was kept. Look there for lost mail, then delete that file.`;
    return [...(existsSync(this.damagedPath) ? [damage] : []), ...(this.lastFailure ? [this.lastFailure] : [])];
  }

  close(): void {
    this.flush();
    this.cancelFlush?.();
    if (this.cancelSync) fdatasyncSync(this.segment.fd);
    this.cancelSync?.();
    closeSync(this.segment.fd);
  }

  private setAside(line: Buffer): void {
    try {
      appendFileSync(this.damagedPath, Buffer.concat([line, Buffer.from("\n")]), { mode: 0o600 });
    } catch (error) {
      this.lastFailure = this.explain(error);
    }
  }

  private install(next: Segment): void {
    let retired: string | undefined;
    try {
      retired = this.archive.take(this.path, this.segment.begunAt);
      renameSync(this.nextPath, this.path);
      this.segment = next;
    } catch (error) {
      closeSync(next.fd);
      if (retired) renameSync(retired, this.path);
      throw error;
    }
  }

  /** Writes what was deferred and then `text`. On failure the file is as it was, and what was deferred still is. */
  private write(text: string): boolean {
    const { fd, size } = this.segment;
    try {
      this.segment.size += writeAt(fd, this.deferred + text, size);
    } catch (error) {
      this.lastFailure = this.explain(error);
      ftruncateSync(fd, size);
      return false;
    }
    this.deferred = "";
    this.lastFailure = undefined;
    this.cancelSync ??= this.clock.after(TIMING.syncMs, () => this.sync());
    return true;
  }

  private sync(): void {
    this.cancelSync = undefined;
    const { segment } = this;
    fdatasync(segment.fd, (error) => {
      if (error && segment === this.segment) this.lastFailure = this.explain(error);
    });
  }

  private explain(error: unknown): string {
    return `${this.path} cannot be written (${messageOf(error)}). Free some disk space and try again.`;
  }
}
