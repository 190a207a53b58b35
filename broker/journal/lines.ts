import { closeSync, openSync, readSync, statSync, writeSync } from "node:fs";
import type { FileHandle } from "node:fs/promises";

const NEWLINE = 0x0a;
const CHUNK_BYTES = 256 * 1024;
/** V8 makes a string of this size twenty times faster, byte for byte, than one that needs pages of its own. */
const BLOCK_BYTES = 64 * 1024;

/** The complete lines of a file, without their newlines. An unfinished last line is left out. */
export function* linesForward(fd: number): Generator<{ line: Buffer; offset: number }> {
  let unfinished: Buffer[] = [];
  let offset = 0;
  for (let position = 0; ; ) {
    const buffer = Buffer.allocUnsafe(CHUNK_BYTES);
    const chunk = buffer.subarray(0, readSync(fd, buffer, 0, CHUNK_BYTES, position));
    if (chunk.length === 0) return;
    position += chunk.length;

    let start = 0;
    for (let end = chunk.indexOf(NEWLINE); end !== -1; end = chunk.indexOf(NEWLINE, start)) {
      const piece = chunk.subarray(start, end);
      const line = unfinished.length > 0 ? Buffer.concat([...unfinished, piece]) : piece;
      yield { line, offset };
      offset += line.length + 1;
      start = end + 1;
      unfinished = [];
    }
    unfinished.push(chunk.subarray(start));
  }
}

/** A file up to `end`, from last to first, in blocks of whole lines. A block holds only until the next is asked for. */
export async function* blocksBackward(file: FileHandle, end: number): AsyncGenerator<Buffer> {
  let buffer = Buffer.allocUnsafe(Math.min(end, 4 * CHUNK_BYTES));
  for (let position = end; position > 0; ) {
    const from = Math.max(0, position - buffer.length);
    const chunk = buffer.subarray(0, (await file.read(buffer, 0, position - from, from)).bytesRead);
    const first = from === 0 ? 0 : chunk.indexOf(NEWLINE) + 1;
    if (from > 0 && (first === 0 || from + first === position)) {
      buffer = Buffer.allocUnsafe(Math.min(position, 4 * buffer.length));
      continue;
    }
    for (let stop = chunk.length; stop > first; ) {
      const start =
        stop - first > BLOCK_BYTES ? Math.max(first, chunk.lastIndexOf(NEWLINE, stop - BLOCK_BYTES - 1) + 1) : first;
      yield chunk.subarray(start, stop);
      stop = start;
    }
    position = from + first;
  }
}

/** Writes all of `data` at `position` and returns its size. A nearly full disk takes a part before it fails. */
export function writeAt(fd: number, data: string | Buffer, position: number): number {
  const size = Buffer.byteLength(data);
  const written = typeof data === "string" ? writeSync(fd, data, position) : writeSync(fd, data, 0, size, position);
  if (written < size) writeAt(fd, Buffer.from(data).subarray(written), position + written);
  return size;
}

export function readAt(fd: number, position: number, length: number): Buffer {
  const buffer = Buffer.allocUnsafe(length);
  return buffer.subarray(0, readSync(fd, buffer, 0, length, position));
}

/** Copies the start of an open file, which may no longer have a name. */
export function copyBytes(from: number, to: number, size: number): void {
  for (let position = 0; position < size; position += CHUNK_BYTES) {
    writeAt(to, readAt(from, position, Math.min(CHUNK_BYTES, size - position)), position);
  }
}

/** Unlike `existsSync`, it throws if the disk will not say, so that a fault is never taken for an absent file. */
export function exists(path: string): boolean {
  return statSync(path, { throwIfNoEntry: false }) !== undefined;
}

export function withFile<T>(path: string, flags: string, use: (fd: number) => T): T {
  const fd = openSync(path, flags, 0o600);
  try {
    return use(fd);
  } finally {
    closeSync(fd);
  }
}
