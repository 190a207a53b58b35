import { closeSync, fdatasyncSync, fsyncSync, openSync, rmSync } from "node:fs";
import { IntercomError } from "../../protocol/errors.ts";
import type { Place, Stored } from "../store.ts";
import { linesForward, writeAt } from "./lines.ts";
import {
  CHECKPOINT,
  decodeHeader,
  decodeRecord,
  FORMAT,
  FORMAT_VERSION,
  isCheckpoint,
  type JournalRecord,
} from "./records.ts";

const WRITE_BATCH_CHARS = 256 * 1024;

/** One open journal file. */
export interface Segment {
  fd: number;
  begunAt: number;
  /** The end of the last whole line, where the next one goes. */
  size: number;
  /** How much of the file was carried over from the segment before. */
  carried: number;
}

/** Applies a file's records. `damaged` holds the lines that could not be read; an unfinished last one is not damage. */
export function readSegment(
  path: string,
  apply: (record: JournalRecord, place: Place) => void,
): { segment: Segment; damaged: Buffer[]; hasHeader: boolean } {
  const segment: Segment = { fd: openSync(path, "r+"), begunAt: 0, size: 0, carried: 0 };
  const damaged: Buffer[] = [];
  let hasHeader = false;
  for (const { line, offset } of linesForward(segment.fd)) {
    segment.size = offset + line.length + 1;
    const header = offset === 0 ? decodeHeader(line) : undefined;
    if (header && header.version > FORMAT_VERSION) {
      closeSync(segment.fd);
      throw new IntercomError(
        "E_STORAGE",
        `${path} has format version ${header.version}, and this pi-intercom reads up to ${FORMAT_VERSION}. It was left untouched. Update pi-intercom, or move the file away to start without its mail.`,
      );
    }
    if (header) {
      hasHeader = true;
      segment.begunAt = header.segment;
    } else if (isCheckpoint(line)) {
      segment.carried = segment.size;
    } else {
      const record = decodeRecord(line);
      if (record) apply(record, { offset, length: line.length });
      else if (line.length > 0) damaged.push(line);
    }
  }
  return { segment, damaged, hasHeader };
}

/** Writes a whole new file. `moves` pairs each record's old place with its new one. */
export function writeSegment(
  path: string,
  begunAt: number,
  live: Iterable<Stored>,
): { segment: Segment; moves: [Place, Place][] } {
  const fd = openSync(path, "w+", 0o600);
  try {
    const moves: [Place, Place][] = [];
    let batch = `${JSON.stringify({ format: FORMAT, version: FORMAT_VERSION, segment: begunAt })}\n`;
    let offset = batch.length;
    let size = 0;
    let isEmpty = true;
    for (const { record, place } of live) {
      const line = JSON.stringify(record);
      const length = Buffer.byteLength(line);
      if (place) moves.push([place, { offset, length }]);
      offset += length + 1;
      isEmpty = false;
      batch += `${line}\n`;
      if (batch.length < WRITE_BATCH_CHARS) continue;
      size += writeAt(fd, batch, size);
      batch = "";
    }
    size += writeAt(fd, `${batch}${CHECKPOINT}\n`, size);
    if (!isEmpty) fdatasyncSync(fd);
    return { segment: { fd, begunAt, size, carried: size }, moves };
  } catch (error) {
    closeSync(fd);
    rmSync(path, { force: true });
    throw error;
  }
}

/** Makes a folder's renames survive a power cut, where the platform can. */
export function syncFolder(path: string): void {
  if (process.platform === "win32") return;
  const fd = openSync(path, "r");
  try {
    fsyncSync(fd);
  } finally {
    closeSync(fd);
  }
}
