import { closeSync, fdatasync, openSync } from "node:fs";
import { join } from "node:path";
import { Archive } from "./archive.ts";
import { exists } from "./lines.ts";
import { oldestIn, readHeader, Segment } from "./segment.ts";
import type { Place } from "./store.ts";

/**
 * The segments that hold live mail. Copying a large backlog at each compaction would stall everyone, so a segment that
 * is mostly live is retired to `unread/` as it is, and goes on to `history/` once its mail has been read or copied.
 */
export class Segments {
  readonly unread: Archive;
  readonly history: Archive;
  private readonly open = new Map<number, Segment>();

  constructor(dir: string) {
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

  /** Moves the retired segments that hold no live mail on to the history. */
  settle(current: Segment): void {
    for (const segment of this.open.values()) {
      if (segment === current || segment.liveCount > 0) continue;
      if (exists(segment.path)) segment.moveTo(this.history.pathOf(segment.id));
      this.open.delete(segment.id);
      closeSync(segment.fd);
    }
  }

  /** Starts a sync of a segment that has just been retired. A failure shows when its mail is next read. */
  syncRetired({ liveCount, fd }: Segment): void {
    if (liveCount > 0) fdatasync(fd, () => undefined);
  }

  close(): void {
    for (const { fd } of this.open.values()) closeSync(fd);
    this.open.clear();
  }
}
