import { fdatasync, fdatasyncSync } from "node:fs";
import { TIMING } from "../../protocol/limits.ts";
import type { Clock } from "../clock.ts";
import { writeAt } from "./lines.ts";
import type { Segment } from "./segment.ts";

/** Under load the next message comes sooner than this, and one write takes both. */
const DEFER_MS = 1;
const GROWTH_STEP = { least: 4 * 1024, most: 256 * 1024 };

export interface TailOptions {
  clock: Clock;
  /** Throws, or ends the process, if the file is not safe to write. */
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
  private lines = "";
  private bytes = 0;
  private isOwed = false;
  private cancelWrite: (() => void) | undefined;
  private cancelSync: (() => void) | undefined;

  constructor(
    public segment: Segment,
    private readonly options: TailOptions,
  ) {}

  /** Where the next line will go. */
  get end(): number {
    return this.segment.size + this.bytes;
  }

  /** Makes sure that `bytes` more will fit, or throws. */
  makeRoom(bytes: number): void {
    const { segment } = this;
    const needed = this.end + bytes;
    if (needed <= segment.capacity) return;
    this.options.beforeWrite();
    segment.reserve(needed, needed + Math.min(GROWTH_STEP.most, Math.max(GROWTH_STEP.least, segment.size)));
    this.options.onTrouble(undefined);
  }

  /** An `owed` line is one that somebody will be told of, so `commit` must write it. */
  add(lines: string, bytes: number, owed: boolean): void {
    this.lines += lines;
    this.bytes += bytes;
    this.isOwed ||= owed;
    this.cancelWrite ??= this.options.clock.after(DEFER_MS, () => {
      this.cancelWrite = undefined;
      this.tryWrite();
    });
  }

  /** Throws if a line is owed and cannot be written. */
  commit(): void {
    if (this.isOwed) this.write();
  }

  /** What cannot be written now is kept for the next attempt. */
  tryWrite(): boolean {
    try {
      this.write();
      return true;
    } catch (error) {
      this.options.onTrouble(error);
      return false;
    }
  }

  /** Takes back the last lines, which could not be written. No other line may be owed. */
  takeBack(lines: string, bytes: number): void {
    this.lines = this.lines.slice(0, -lines.length);
    this.bytes -= bytes;
    this.isOwed = false;
  }

  /** Goes on in a new segment, which already holds all that was waiting here. */
  continueIn(segment: Segment): void {
    Object.assign(this, { segment, lines: "", bytes: 0, isOwed: false });
  }

  /** Stops without writing anything further. */
  close(): void {
    this.cancelWrite?.();
    this.cancelSync?.();
    if (this.cancelSync) fdatasyncSync(this.segment.fd);
  }

  private write(): void {
    if (this.bytes === 0) return;
    const { segment, options } = this;
    this.makeRoom(0);
    options.beforeWrite();
    try {
      segment.size += writeAt(segment.fd, this.lines, segment.size);
    } catch (error) {
      segment.truncate(segment.size);
      throw error;
    }
    this.continueIn(segment);
    options.afterWrite();
    this.cancelSync ??= options.clock.after(TIMING.syncMs, () => {
      this.cancelSync = undefined;
      const { fd } = this.segment;
      fdatasync(fd, (error) => error && fd === this.segment.fd && options.onTrouble(error));
    });
  }
}
