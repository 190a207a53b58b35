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

/** The lines of a file from last to first, in one batch for each chunk read. The first line is left out. */
export async function* linesBackward(file: FileHandle): AsyncGenerator<Buffer[]> {
  let unfinished: Buffer[] = [];
  for (let position = (await file.stat()).size; position > 0; ) {
    const length = Math.min(CHUNK_BYTES, position);
    position -= length;
    const { buffer } = await file.read(Buffer.alloc(length), 0, length, position);

    const lines: Buffer[] = [];
    let rest = buffer;
    for (let start = rest.lastIndexOf(NEWLINE); start !== -1; start = rest.lastIndexOf(NEWLINE)) {
      const piece = rest.subarray(start + 1);
      lines.push(unfinished.length > 0 ? Buffer.concat([piece, ...unfinished]) : piece);
      rest = rest.subarray(0, start);
      unfinished = [];
    }
    unfinished.unshift(rest);
    yield lines;
  }
}

/** Writes all of `text` at `position` and returns its size. A nearly full disk takes a part before it fails. */
export function writeAt(fd: number, text: string, position: number): number {
  const size = Buffer.byteLength(text);
  let written = writeSync(fd, text, position);
  while (written < size) written += writeSync(fd, Buffer.from(text), written, size - written, position + written);
  return size;
}
