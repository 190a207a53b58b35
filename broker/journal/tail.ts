import { fdatasync, fdatasyncSync } from "node:fs";
import { TIMING } from "../../protocol/limits.ts";
import { oncePerTurn } from "../../util/once-per-turn.ts";
import type { Clock } from "../clock.ts";
import { writeAt } from "./lines.ts";
import type { Segment } from "./segment.ts";

/** Reserving room for this much would cost more than a write of its own. */
const WRITTEN_AT_ONCE_BYTES = 64 * 1024;
const GROWTH_STEP = { least: 4 * 1024, most: 256 * 1024 };

export interface TailOptions {
  clock: Clock;
  /** Ends the process if the file is not its to write. */
  beforeWrite(): void;
  afterWrite(): void;
  /** With undefined when a write has succeeded again. */
  onTrouble(error: unknown): void;
}

/**
 * The end of the journal, where the lines of one turn gather to be written together. Room for a line is taken from the disk
 * before the line is accepted, so a full disk refuses that one message, and not the write that it would have shared with others.
 */
export class Tail {
  private unwritten = { text: "", bytes: 0 };
  private isOwed = false;
  /** A failed write could not be taken back, so nobody may be told that its lines were refused. */
  private isInDoubt = false;
  private readonly writeSoon = oncePerTurn(() => this.tryWrite());
  private cancelSync: (() => void) | undefined;

  constructor(
    public segment: Segment,
    private readonly options: TailOptions,
  ) {}

  /** Where the next line will go. */
  get end(): number {
    return this.segment.size + this.unwritten.bytes;
  }

  /**
   * Takes lines that `commit` must write, if `spare` bytes are left on disk after them, and returns the length of the
   * first. Throws, having taken nothing.
   */
  append(lines: string[], spare: number, atOnce = false): number {
    const [length = 0] = this.take(lines, () => {
      if (atOnce || this.unwritten.bytes >= WRITTEN_AT_ONCE_BYTES) this.writeAndReserve(spare);
      else this.makeRoom(spare);
    });
    this.isOwed = this.unwritten.bytes > 0;
    return length;
  }

  /** Takes a line that nobody is waiting for. With `spare`, it throws unless so many bytes are left on disk after it. */
  defer(line: string, spare?: number): void {
    this.take([line], () => spare !== undefined && this.makeRoom(spare));
  }

  /** Writes all that it can. Throws if an appended line cannot be written, or if it is not known what the file holds. */
  commit(): void {
    if (this.isInDoubt) throw new Error("a failed write could not be taken back");
    if (this.isOwed) this.writeAndReserve(0);
    else this.tryWrite();
  }

  /** What cannot be written now is kept for the next attempt. */
  tryWrite(): void {
    try {
      if (this.unwritten.bytes > 0) this.writeAndReserve(0);
    } catch (error) {
      this.options.onTrouble(error);
    }
  }

  /** Forgets the unwritten lines, and goes on in `segment`. */
  continueIn(segment: Segment): void {
    this.segment = segment;
    this.unwritten = { text: "", bytes: 0 };
    this.isOwed = false;
  }

  /** Drops what has not been written. */
  close(): void {
    this.continueIn(this.segment);
    this.cancelSync?.();
    try {
      if (this.cancelSync) fdatasyncSync(this.segment.fd);
    } catch (error) {
      this.options.onTrouble(error);
    }
  }

  /** Adds the lines and returns their lengths, unless `findRoom` throws. */
  private take(lines: string[], findRoom: () => void): number[] {
    const before = this.unwritten;
    const lengths = lines.map((line) => Buffer.byteLength(line));
    const bytes = lengths.reduce((sum, length) => sum + length + 1, before.bytes);
    this.unwritten = { text: `${before.text}${lines.join("\n")}\n`, bytes };
    try {
      findRoom();
    } catch (error) {
      this.unwritten = before;
      throw error;
    }
    this.writeSoon();
    return lengths;
  }

  private makeRoom(spare: number): void {
    const { segment } = this;
    const needed = this.end + spare;
    if (needed <= segment.capacity) return;
    this.options.beforeWrite();
    segment.reserve(needed, needed + Math.min(GROWTH_STEP.most, Math.max(GROWTH_STEP.least, segment.size)));
  }

  /** On failure the file is as it was. */
  private writeAndReserve(spare: number): void {
    const { segment, options, end } = this;
    options.beforeWrite();
    const { capacity } = segment;
    try {
      writeAt(segment.fd, this.unwritten.text, segment.size);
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
