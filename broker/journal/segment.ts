import {
  closeSync,
  fdatasyncSync,
  fstatSync,
  fsyncSync,
  ftruncateSync,
  mkdirSync,
  openSync,
  renameSync,
  rmSync,
  statSync,
} from "node:fs";
import { dirname } from "node:path";
import { DAY_MS } from "../../protocol/limits.ts";
import { copyBytes, readAt, withFile, writeAt } from "./lines.ts";
import { decodeHeader, type Header } from "./records.ts";

const LONGEST_HEADER = 16 * 1024;
const BLANKS = Buffer.alloc(64 * 1024, " ");

export function readHeader(fd: number): Header | undefined {
  const start = readAt(fd, 0, LONGEST_HEADER);
  return decodeHeader(start.subarray(0, Math.max(0, start.indexOf("\n"))));
}

/** A time that no message in the file is older than. The first release did not say, but carried mail for a day. */
export function oldestIn(header: Header): number {
  return header.oldest ?? header.segment - DAY_MS;
}

/** One open file of the journal: the one being written, or a retired one that still holds live mail. */
export class Segment {
  /** The end of the last whole line, where the next one goes. */
  size = 0;
  /** The file's length. Beyond `size` it is blanks, which keep disk space for lines to come. */
  capacity: number;
  /** How much of the file was carried over from the segment before. */
  carried = 0;
  liveCount = 0;
  liveBytes = 0;
  /** Some of its mail has been read or has ended. */
  hasDeadMail = false;
  /** The header is known to name this version, or a later one. */
  private version = 1;
  private inode: number;

  constructor(
    public path: string,
    public fd: number,
    /** When it was begun. No two segments share one. */
    readonly id: number,
    public oldest: number,
  ) {
    ({ ino: this.inode, size: this.capacity } = fstatSync(fd));
  }

  /** Lengthens the file with blanks, to `wanted` bytes if it can. Throws, leaving it as it was, short of `needed`. */
  reserve(needed: number, wanted = needed): void {
    const before = this.capacity;
    try {
      while (this.capacity < wanted) {
        this.capacity += writeAt(this.fd, BLANKS.subarray(0, wanted - this.capacity), this.capacity);
      }
    } catch (error) {
      this.capacity = fstatSync(this.fd).size;
      if (this.capacity >= needed) return;
      this.truncate(before);
      throw error;
    }
  }

  /** Turns whatever follows the last whole line back into blanks, without giving up the space. */
  blankTail(): void {
    for (let position = this.size; position < this.capacity; position += BLANKS.length) {
      const blanks = BLANKS.subarray(0, this.capacity - position);
      if (!readAt(this.fd, position, blanks.length).equals(blanks)) writeAt(this.fd, blanks, position);
    }
  }

  /** Takes back a write that failed part of the way. The room that there was is kept, if the disk allows. */
  undoWrite(capacity: number): void {
    try {
      this.truncate(capacity);
      this.blankTail();
    } catch {
      this.truncate(this.size);
    }
  }

  /** Has the header name at least this version of the format. Call before a line is added that needs it. */
  raiseFormat(version: number): void {
    if (version <= this.version) return;
    const key = '"version":';
    const header = readHeader(this.fd);
    if (header && header.version < version)
      writeAt(this.fd, String(version), readAt(this.fd, 0, LONGEST_HEADER).indexOf(key) + key.length);
    this.version = version;
  }

  truncate(length: number): void {
    ftruncateSync(this.fd, length);
    this.capacity = length;
  }

  moveTo(path: string): void {
    mkdirSync(dirname(path), { recursive: true, mode: 0o700 });
    renameSync(this.path, path);
    this.path = path;
  }

  /** What has become of the file under its name. */
  check(): "intact" | "deleted" | "replaced" | "shortened" {
    const stats = statSync(this.path, { throwIfNoEntry: false });
    if (!stats) return "deleted";
    if (stats.ino !== this.inode) return "replaced";
    return stats.size < this.capacity ? "shortened" : "intact";
  }

  /** Puts the file back under its name. It can still be read, because it is open. */
  restore(): void {
    const temporary = `${this.path}.restoring`;
    mkdirSync(dirname(this.path), { recursive: true, mode: 0o700 });
    const fd = openSync(temporary, "w+", 0o600);
    try {
      copyBytes(this.fd, fd, this.capacity);
      fdatasyncSync(fd);
      renameSync(temporary, this.path);
    } catch (error) {
      closeSync(fd);
      rmSync(temporary, { force: true });
      throw error;
    }
    closeSync(this.fd);
    this.fd = fd;
    this.inode = fstatSync(fd).ino;
  }
}

/** Makes a folder's renames survive a power cut, where the platform can. */
export function syncFolder(path: string): void {
  if (process.platform !== "win32") withFile(path, "r", fsyncSync);
}
