import { closeSync, fstatSync, openSync, readSync } from "node:fs";

const BLOCK_BYTES = 1024 * 1024;

/** Follows the file in which a harness saves a conversation. */
export class TranscriptFile {
  private position = 0;
  private inode = 0;

  constructor(
    readonly path: string,
    private readonly onLines: (text: string) => void,
  ) {}

  /** Passes on the whole lines that have been added. A file that was written anew is read from its start. */
  catchUp(): void {
    let fd: number | undefined;
    try {
      fd = openSync(this.path, "r");
      this.readFrom(fd);
    } catch {
      // A harness makes the file when it first has something to save.
    } finally {
      if (fd !== undefined) closeSync(fd);
    }
  }

  private readFrom(fd: number): void {
    const { ino, size } = fstatSync(fd);
    if (ino !== this.inode || size < this.position) this.position = 0;
    this.inode = ino;
    for (let length = BLOCK_BYTES; this.position < size; ) {
      const block = Buffer.allocUnsafe(Math.min(length, size - this.position));
      const read = readSync(fd, block, 0, block.length, this.position);
      const end = block.subarray(0, read).lastIndexOf("\n") + 1;
      if (end === 0 && read < length) return;
      if (end === 0) length *= 2;
      this.position += end;
      this.onLines(block.toString("utf8", 0, end));
    }
  }
}

/** The last of these lines of JSON that matches `pattern`, parsed. */
export function lastEntry(lines: string, pattern: RegExp): unknown {
  const last = lines.split("\n").findLast((line) => pattern.test(line));
  return last && JSON.parse(last);
}
