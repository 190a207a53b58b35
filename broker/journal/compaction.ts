import { closeSync, fdatasyncSync, openSync, rmSync } from "node:fs";
import { refOf } from "../../protocol/names.ts";
import { writeAt } from "./lines.ts";
import {
  CHECKPOINT,
  FORMAT,
  type IndexedMail,
  type IndexRecord,
  type MailRecord,
  NO_STANDING,
  VERSIONS,
  versionFor,
} from "./records.ts";
import { Segment } from "./segment.ts";
import type { Place, Snapshot } from "./store.ts";

/** A damaged line costs all its rows, so there are not many. */
const ROWS_PER_INDEX = 256;

type Carried = IndexedMail & { place: Place };

export interface Plan {
  path: string;
  /** Of the journal, and of the new segment. */
  journalId: string;
  segmentId: number;
  /** Whether to copy this body into the new file. The others stay where they are, and are only indexed. */
  copies(place: Place): boolean;
  segment(id: number): Segment | undefined;
  read(place: Place): MailRecord | undefined;
}

export interface Compacted {
  segment: Segment;
  /** Pairs each copied body's old place with its new one. */
  moves: [Place, Place][];
  damaged: Set<Place>;
}

/** Writes the live state as a whole new file, never over an old one. On failure no file is left. */
export function writeCompacted({ mail, sessions, others }: Snapshot, plan: Plan): Compacted {
  const copied = new Set<Place>();
  let oldest = plan.segmentId;
  let version = others.reduce<number>((most, record) => Math.max(most, versionFor(record)), VERSIONS.plain);
  for (const each of mail()) {
    const { place, at } = each;
    version = Math.max(version, versionFor(each));
    if (place.length === 0 || plan.copies(place)) {
      copied.add(place);
      oldest = Math.min(oldest, at);
    } else version = Math.max(version, VERSIONS.indexed);
  }
  const fd = openSync(plan.path, "wx+", 0o600);
  try {
    const file = new LineWriter(fd);
    file.add({ format: FORMAT, version, segment: plan.segmentId, id: plan.journalId, oldest });
    const { moves, damaged } = writeMail(file, mail(), copied, plan);
    // Sessions come last, so that their lists of recent sends replace those built from the mail above.
    for (const record of [...sessions, ...others]) file.add(record);
    const size = file.finish();

    const segment = Object.assign(new Segment(plan.path, fd, plan.segmentId, oldest), { size, carried: size });
    return { segment, moves, damaged };
  } catch (error) {
    closeSync(fd);
    rmSync(plan.path, { force: true });
    throw error;
  }
}

function writeMail(
  file: LineWriter,
  live: Iterable<Carried>,
  copied: Set<Place>,
  plan: Plan,
): Omit<Compacted, "segment"> {
  const moves: [Place, Place][] = [];
  const damaged = new Set<Place>();
  let group: Carried[] = [];
  const endGroup = (): void => {
    if (group[0]) file.add(indexOf(group[0], group, plan));
    group = [];
  };
  for (const mail of live) {
    const { scope, to, standing, place } = mail;
    const isCopied = copied.has(place);
    if (
      isCopied ||
      group.length === ROWS_PER_INDEX ||
      group[0]?.scope !== scope ||
      group[0].place.segment !== place.segment
    ) {
      endGroup();
    }
    const original = isCopied && plan.read(place);
    if (original) {
      const line = file.add({ ...original, to: refOf(to), ...NO_STANDING, ...standing });
      moves.push([place, { segment: plan.segmentId, ...line }]);
    } else if (isCopied) damaged.add(place);
    else group.push(mail);
  }
  endGroup();
  return { moves, damaged };
}

function indexOf({ scope, place: { segment } }: Carried, group: Carried[], plan: Plan): IndexRecord {
  const positions = new Map<string, number>();
  const positionOf = (id: string): number => positions.get(id) ?? positions.set(id, positions.size).size - 1;
  const mail = group.map(({ from, to, id, at, bytes, place, standing }) => {
    const row = [positionOf(from.id), positionOf(to.id), id, at - segment, bytes, place.offset, place.length];
    const saysAnything = Object.values(standing).some((value) => value !== undefined);
    return (saysAnything ? [...row, standing] : row) as IndexRecord["mail"][number];
  });
  const { hasDeadMail, carried = 0 } = plan.segment(segment) ?? {};
  return { type: "index", scope, segment, clean: !hasDeadMail, carried, sessions: [...positions.keys()], mail };
}

class LineWriter {
  private size = 0;
  private lines = 0;

  constructor(private readonly fd: number) {}

  add(record: object): Omit<Place, "segment"> {
    const offset = this.size;
    this.size += writeAt(this.fd, `${JSON.stringify(record)}\n`, offset);
    this.lines++;
    return { offset, length: this.size - offset - 1 };
  }

  /** Returns the file's size. A file with only its header is not worth a sync. */
  finish(): number {
    this.size += writeAt(this.fd, `${CHECKPOINT}\n`, this.size);
    if (this.lines > 1) fdatasyncSync(this.fd);
    return this.size;
  }
}
