import { fdatasync, fdatasyncSync } from "node:fs";
import { MOST_BYTES_PER_CHAR } from "../../protocol/framing.ts";
import { TIMING } from "../../protocol/limits.ts";
import type { Clock } from "../clock.ts";
import { writeAt } from "./lines.ts";
import type { Segment } from "./segment.ts";

/** Under load the next message comes sooner than this, and one write takes both. */
const DEFER_MS = 1;
/** Reserving room for this much would cost more than a write of its own. */
const WRITTEN_AT_ONCE_BYTES = 64 * 1024;
const GROWTH_STEP = { least: 4 * 1024, most: 256 * 1024 };
const BUFFER_BYTES = 256 * 1024;
const NEWLINE = 0x0a;

export interface TailOptions {
  clock: Clock;
  /** Ends the process if the file is not its to write. */
  beforeWrite(): void;
  afterWrite(): void;
  /** With undefined when a write has succeeded again. */
  onTrouble(error: unknown): void;
}

/**
 * The end of the journal, where lines gather to be written together. Room for a line is taken from the disk before the
 * line is accepted, so a full disk refuses that one message, and not the write that it would have shared with others.
 */
export class Tail {
  private buffer = Buffer.allocUnsafe(BUFFER_BYTES);
  private used = 0;
  private isOwed = false;
  /** A failed write could not be taken back, so nobody may be told that its lines were refused. */
  private isInDoubt = false;
  private cancelWrite: (() => void) | undefined;
  private cancelSync: (() => void) | undefined;

  constructor(
    public segment: Segment,
    private readonly options: TailOptions,
  ) {}

  /** Where the next line will go. */
  get end(): number {
    return this.segment.size + this.used;
  }

  /**
   * Takes lines that `commit` must write, if `spare` bytes are left on disk after them, and returns the length of the
   * first. Throws, having taken nothing.
   */
  append(lines: string[], spare: number, atOnce = false): number {
    const before = this.used;
    const [length = 0] = lines.map((line) => this.put(line));
    try {
      // A burst is written in parts, since growing the buffer costs more than a write.
      const isDue = atOnce || this.used - before >= WRITTEN_AT_ONCE_BYTES || this.used >= BUFFER_BYTES / 2;
      if (isDue) this.writeAndReserve(spare);
      else this.makeRoom(spare);
    } catch (error) {
      this.used = before;
      throw error;
    }
    this.isOwed = this.used > 0;
    this.writeSoon();
    return length;
  }

  /** Takes a line that nobody is waiting for. With `spare`, it throws unless so many bytes are left on disk after it. */
  defer(line: string, spare?: number): void {
    const before = this.used;
    this.put(line);
    try {
      if (spare !== undefined) this.makeRoom(spare);
    } catch (error) {
      this.used = before;
      throw error;
    }
    this.writeSoon();
  }

  /** Throws if a line is owed and cannot be written, or if it is not known what the file holds. */
  commit(): void {
    if (this.isInDoubt) throw new Error("a failed write could not be taken back");
    if (this.isOwed) this.writeAndReserve(0);
  }

  /** What cannot be written now is kept for the next attempt. */
  tryWrite(): void {
    try {
      if (this.used > 0) this.writeAndReserve(0);
    } catch (error) {
      this.options.onTrouble(error);
    }
  }

  /** Goes on in a new segment, which already holds all that was waiting here. */
  continueIn(segment: Segment): void {
    this.segment = segment;
    this.used = 0;
    this.isOwed = false;
    if (this.buffer.length > BUFFER_BYTES) this.buffer = Buffer.allocUnsafe(BUFFER_BYTES);
  }

  /** Stops without writing anything further. */
  close(): void {
    this.cancelWrite?.();
    this.cancelSync?.();
    try {
      if (this.cancelSync) fdatasyncSync(this.segment.fd);
    } catch (error) {
      this.options.onTrouble(error);
    }
  }

  private put(line: string): number {
    const needed = this.used + MOST_BYTES_PER_CHAR * line.length + 1;
    if (needed > this.buffer.length) {
      const larger = Buffer.allocUnsafe(Math.max(needed, 2 * this.used));
      this.buffer.copy(larger, 0, 0, this.used);
      this.buffer = larger;
    }
    const length = this.buffer.write(line, this.used);
    this.buffer[this.used + length] = NEWLINE;
    this.used += length + 1;
    return length;
  }

  private makeRoom(spare: number): void {
    const { segment } = this;
    const needed = this.end + spare;
    if (needed <= segment.capacity) return;
    this.options.beforeWrite();
    segment.reserve(needed, needed + Math.min(GROWTH_STEP.most, Math.max(GROWTH_STEP.least, segment.size)));
  }

  private writeSoon(): void {
    this.cancelWrite ??= this.options.clock.after(DEFER_MS, () => {
      this.cancelWrite = undefined;
      this.tryWrite();
    });
  }

  /** On failure the file is as it was. */
  private writeAndReserve(spare: number): void {
    const { segment, options, end } = this;
    options.beforeWrite();
    const { capacity } = segment;
    try {
      writeAt(segment.fd, this.buffer.subarray(0, this.used), segment.size);
      segment.capacity = Math.max(capacity, end);
      segment.reserve(end + spare);
    } catch (error) {
      this.isInDoubt = true;
      segment.undoWrite(capacity);
      this.isInDoubt = false;
      throw error;
    }
    segment.size = end;
    this.continueIn(segment);
    options.afterWrite();
    options.onTrouble(undefined);
    this.cancelSync ??= options.clock.after(TIMING.syncMs, () => {
      this.cancelSync = undefined;
      const { fd } = this.segment;
      fdatasync(fd, (error) => error && fd === this.segment.fd && options.onTrouble(error));
    });
  }
}
