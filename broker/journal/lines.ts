import { readSync, writeSync } from "node:fs";
import type { FileHandle } from "node:fs/promises";

const NEWLINE = 0x0a;
const CHUNK_BYTES = 256 * 1024;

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

/** A file up to `end`, from last to first, in blocks of whole lines. */
export async function* blocksBackward(file: FileHandle, end: number): AsyncGenerator<Buffer> {
  let unfinished: Buffer[] = [];
  for (let position = end; position > 0; ) {
    const length = Math.min(CHUNK_BYTES, position);
    position -= length;
    const { buffer, bytesRead } = await file.read(Buffer.allocUnsafe(length), 0, length, position);
    const chunk = buffer.subarray(0, bytesRead);
    const start = position === 0 ? 0 : chunk.indexOf(NEWLINE) + 1;
    if (start === 0 && position > 0) {
      unfinished.unshift(chunk);
      continue;
    }
    yield Buffer.concat([chunk.subarray(start), ...unfinished]);
    unfinished = [chunk.subarray(0, start)];
  }
}

/** Writes all of `data` at `position` and returns its size. A nearly full disk takes a part before it fails. */
export function writeAt(fd: number, data: string | Buffer, position: number): number {
  const bytes = typeof data === "string" ? Buffer.from(data) : data;
  for (let written = 0; written < bytes.length; ) {
    written += writeSync(fd, bytes, written, bytes.length - written, position + written);
  }
  return bytes.length;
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
