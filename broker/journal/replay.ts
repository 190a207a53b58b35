import { closeSync, openSync } from "node:fs";
import { IntercomError } from "../../protocol/errors.ts";
import { keyOf, mailKey } from "../../protocol/messages.ts";
import { linesForward } from "./lines.ts";
import { decodeRecord, FORMAT_VERSION, type Header, type IndexRecord, isCheckpoint } from "./records.ts";
import { oldestIn, readHeader, Segment } from "./segment.ts";
import type { Apply } from "./store.ts";

/** Opens the journal. Without a header it is taken as begun `now`. Throws `E_STORAGE` for a newer format. */
export function openJournal(path: string, now: number): { segment: Segment; header: Header | undefined } {
  const fd = openSync(path, "r+");
  const header = readHeader(fd);
  if (header && header.version > FORMAT_VERSION) {
    closeSync(fd);
    throw new IntercomError(
      "E_STORAGE",
      `${path} has format version ${header.version}, and this pi-intercom reads up to ${FORMAT_VERSION}. It was left untouched. Update pi-intercom, or move the file away to start without its mail.`,
    );
  }
  return { segment: new Segment(path, fd, header?.segment ?? now, header ? oldestIn(header) : 0), header };
}

/** Applies a journal's records, and returns the lines that could not be read. An unfinished last one is not damage. */
export function replayLines(
  segment: Segment,
  hasHeader: boolean,
  apply: Apply,
  onIndex: (index: IndexRecord) => void,
): Buffer[] {
  const damaged: Buffer[] = [];
  for (const { line, offset } of linesForward(segment.fd)) {
    segment.size = offset + line.length + 1;
    if (offset === 0 && hasHeader) continue;
    if (isCheckpoint(line)) {
      segment.carried = segment.size;
      continue;
    }
    const record = decodeRecord(line);
    if (record?.type === "index") {
      onIndex(record);
      applyIndex(record, apply);
    } else if (record) apply(record, { segment: segment.id, offset, length: line.length });
    else if (/\S/.test(line.toString("latin1"))) damaged.push(line);
  }
  return damaged;
}

/** How many unread messages the journal holds. It changes nothing, so it needs no lock. */
export function countUnread(path: string): number {
  const { segment, header } = openJournal(path, 0);
  const unread = new Set<string>();
  const apply: Apply = (record) => {
    if (record.type === "mail" && !record.read) unread.add(keyOf(record));
    if (record.type === "live" && !record.standing.read) unread.add(mailKey(record.from.id, record.id));
    if (record.type === "update" && record.state) unread.delete(mailKey(record.from, record.id));
  };
  replayLines(segment, header !== undefined, apply, () => undefined);
  return unread.size;
}

function applyIndex({ scope, segment, sessions, mail }: IndexRecord, apply: Apply): void {
  // The sessions' own records follow, and fill in the rest.
  const refs = sessions.map((id) => ({ id, cwd: "" }));
  for (const [sender, recipient, id, after, bytes, offset, length, standing = {}] of mail) {
    const [from, to] = [refs[sender], refs[recipient]];
    if (from && to)
      apply({ type: "live", scope, from, to, id, at: segment + after, bytes, standing }, { segment, offset, length });
  }
}
