import { closeSync, fdatasync, openSync, renameSync, rmSync } from "node:fs";
import { join } from "node:path";
import { Archive } from "./archive.ts";
import { exists } from "./lines.ts";
import { oldestIn, readHeader, Segment, syncFolder } from "./segment.ts";
import type { Place } from "./store.ts";

/**
 * The segments that hold live mail. Copying a large backlog at each compaction would stall everyone, so a segment that
 * is mostly live is retired to `unread/` as it is, and goes on to `history/` once its mail has been read or copied.
 */
export class Segments {
  /** Of the segment that is being written, and of its successor while compaction writes that. */
  readonly path: string;
  readonly nextPath: string;
  readonly unread: Archive;
  readonly history: Archive;
  private readonly open = new Map<number, Segment>();

  constructor(private readonly dir: string) {
    this.path = join(dir, "journal.jsonl");
    this.nextPath = join(dir, "journal.next");
    this.unread = new Archive(join(dir, "unread"));
    this.history = new Archive(join(dir, "history"));
  }

  get all(): Iterable<Segment> {
    return this.open.values();
  }

  get(id: number): Segment | undefined {
    return this.open.get(id);
  }

  add(segment: Segment): void {
    this.open.set(segment.id, segment);
  }

  /** Opens a retired segment, if it is still there. A crash can have left it in either folder. */
  reopen(id: number): Segment | undefined {
    const path = [this.unread, this.history].map((archive) => archive.pathOf(id)).find(exists);
    if (this.open.has(id) || !path) return this.open.get(id);
    const fd = openSync(path, "r+");
    const header = readHeader(fd);
    const segment = new Segment(path, fd, id, header ? oldestIn(header) : 0);
    segment.size = segment.capacity;
    if (path !== this.unread.pathOf(id)) segment.moveTo(this.unread.pathOf(id));
    this.add(segment);
    return segment;
  }

  /** Counts a body as live, with `sign` 1, or as no longer so. */
  count({ segment: id, length }: Place, sign: 1 | -1): void {
    const segment = this.open.get(id);
    if (!segment) return;
    segment.liveCount += sign;
    segment.liveBytes += sign * length;
  }

  move(place: Place, to: Place): void {
    this.count(place, -1);
    this.count(Object.assign(place, to), 1);
  }

  /** Newest first. */
  retiredIds(): number[] {
    return [...new Set([...this.unread.newestFirst(), ...this.history.newestFirst()])].sort((a, b) => b - a);
  }

  /** The time, unless the clock has stepped back. */
  nextId(now: number, last = this.retiredIds()[0] ?? 0): number {
    return Math.max(now, last + 1);
  }

  prepareRotation(current: Segment): void {
    // A failed rotation can leave the journal in `unread/`. A restart finds it there only while `journal.next` exists.
    if (current.path !== this.path) current.moveTo(this.path);
    rmSync(this.nextPath, { force: true });
  }

  /** Retires `old` and puts `next` in its place. If `check` or either step throws, `old` stays. */
  rotate(old: Segment, next: Segment, check: () => void): void {
    try {
      check();
      old.moveTo(this.unread.pathOf(old.id));
      next.moveTo(this.path);
    } catch (error) {
      closeSync(next.fd);
      if (old.path !== this.path) old.moveTo(this.path);
      throw error;
    }
    this.add(next);
  }

  /** Trims and syncs `old`, then moves the retired segments that hold no live mail on to the history. */
  finishRotation(old: Segment, current: Segment): void {
    old.truncate(old.size);
    syncFolder(this.dir);
    // A failure shows when its mail is next read.
    if (old.liveCount > 0) fdatasync(old.fd, () => undefined);
    for (const segment of this.open.values()) {
      if (segment === current || segment.liveCount > 0) continue;
      if (exists(segment.path)) segment.moveTo(this.history.pathOf(segment.id));
      this.open.delete(segment.id);
      closeSync(segment.fd);
    }
  }

  /** For a crash between the two renames of `rotate`. The retired file may have been written to since. */
  undoHalfRotation(): void {
    if (exists(this.path) || !exists(this.nextPath)) return;
    const [retired] = this.unread.newestFirst();
    renameSync(retired === undefined ? this.nextPath : this.unread.pathOf(retired), this.path);
  }

  close(): void {
    for (const { fd } of this.open.values()) closeSync(fd);
    this.open.clear();
  }
}
