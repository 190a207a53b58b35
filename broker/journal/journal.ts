import { appendFileSync, closeSync, existsSync, rmSync } from "node:fs";
import { join } from "node:path";
import { IntercomError, messageOf } from "../../protocol/errors.ts";
import { orUndefined } from "../../util/or-undefined.ts";
import type { Clock } from "../clock.ts";
import { stringifyMail } from "../encoding.ts";
import { type Plan, writeCompacted } from "./compaction.ts";
import { exists, readAt } from "./lines.ts";
import { Policy, roomForAcks, type Sizes } from "./policy.ts";
import { decodeRecord, type JournalRecord, type MailRecord, versionFor } from "./records.ts";
import { FileRepair } from "./repair.ts";
import { openJournal, replayLines } from "./replay.ts";
import { type Pattern, recordsBackward } from "./search.ts";
import type { Segment } from "./segment.ts";
import { Segments } from "./segments.ts";
import type { Apply, Place, Snapshot, Store } from "./store.ts";
import { Tail } from "./tail.ts";

export interface JournalOptions {
  /** Ends the process unless it still holds the lock. It is called around every write. */
  assertOwner?: () => void;
  /** An earlier broker may still have the file open, so a new one is begun, in which that broker cannot write. */
  fence?: boolean;
  /** Writes each message by itself. For a disk that has failed a write although the room for it was reserved. */
  oneByOne?: boolean;
  sizes?: Sizes;
}

/**
 * The store as an append-only JSON Lines file. Compaction starts a new file from the live state
 * and retires the old one, whole, as history. The caller must hold the broker's lock.
 */
export class Journal implements Store {
  id = "";
  historyDays: number | undefined;
  private readonly damagedPath: string;
  private readonly segments: Segments;
  private readonly policy: Policy;
  private readonly assertOwner: () => void;
  private readonly files = new FileRepair(() => {
    this.needsRepair = true;
  });
  private tail!: Tail;
  private liveCount = 0;
  private needsRepair = false;
  private isClosed = false;
  private lastFailure: string | undefined;

  constructor(
    dir: string,
    private readonly clock: Clock,
    private readonly options: JournalOptions = {},
  ) {
    this.damagedPath = join(dir, "journal.damaged");
    this.segments = new Segments(dir);
    this.policy = new Policy(this.segments, clock, () => this.historyDays, options.sizes);
    this.assertOwner = options.assertOwner ?? (() => undefined);
  }

  replay(apply: Apply): void {
    const { segments } = this;
    const { path } = segments;
    segments.undoHalfRotation();
    const isNew = !exists(path);
    if (isNew) {
      this.id = Math.random().toString(36).slice(2);
      closeSync(
        writeCompacted({ mail: () => [], sessions: [], others: [] }, { ...this.plan(() => true), path }).segment.fd,
      );
    }
    const { segment, header } = openJournal(path, segments.nextId(this.clock.now()));
    this.id = header?.id ?? String(segment.id);
    this.begin(segment);
    rmSync(segments.nextPath, { force: true });
    for (const id of segments.unread.newestFirst()) segments.reopen(id);

    const holdAndApply: Apply = (record, place) => {
      if (record.type === "mail" || record.type === "live") this.hold(place);
      // Release 1.2 left its tasks in a journal that release 1.1 would open.
      orUndefined(() => segment.raiseFormat(versionFor(record)));
      apply(record, place);
    };
    const damaged = replayLines(segment, header !== undefined, holdAndApply, ({ segment: id, clean, carried }) => {
      const retired = segments.reopen(id);
      if (retired) Object.assign(retired, { carried, hasDeadMail: !clean });
    });
    segment.blankTail();
    for (const line of damaged) this.setAside(line);
    this.needsRepair = damaged.length > 0 || !header || (this.options.fence === true && !isNew);
  }

  append(records: JournalRecord[]): Place {
    const { tail } = this;
    const [record] = records;
    const place = { segment: tail.segment.id, offset: tail.end, length: 0 };
    try {
      if (this.files.failure) throw this.files.failure;
      // A request that was waiting for a search can finish after its broker has stopped.
      if (this.isClosed) throw new Error("it has been closed");
      if (record) tail.segment.raiseFormat(versionFor(record));
      const spare = record?.type === "mail" ? roomForAcks(this.liveCount + 1) : 0;
      place.length = tail.append(
        records.map((each) => (each.type === "mail" ? stringifyMail(each) : JSON.stringify(each))),
        spare,
        this.options.oneByOne,
      );
    } catch (error) {
      this.lastFailure = this.explain(error);
      throw new IntercomError("E_STORAGE", `Nothing was sent or changed. ${this.lastFailure}`);
    }
    if (record?.type === "mail") {
      this.hold(place);
      tail.segment.oldest = Math.min(tail.segment.oldest, record.at);
    }
    return place;
  }

  commit(): void {
    this.tail.commit();
  }

  defer(record: JournalRecord): void {
    if (this.isClosed) return;
    try {
      this.tail.segment.raiseFormat(versionFor(record));
      // A session says who it is each time that it joins, so its record must not use up the room kept for reading.
      this.tail.defer(JSON.stringify(record), record.type === "session" ? roomForAcks(this.liveCount) : undefined);
    } catch (error) {
      this.lastFailure = this.explain(error);
    }
  }

  read(place: Place): MailRecord | undefined {
    const segment = this.segments.get(place.segment);
    if (!segment || place.length === 0) return undefined;
    if (segment === this.tail.segment && place.offset >= segment.size) this.tail.commit();
    const line = readAt(segment.fd, place.offset, place.length);
    const record = decodeRecord(line);
    if (record?.type === "mail") return record;
    this.setAside(line);
    segment.liveBytes -= place.length;
    place.length = 0;
    return undefined;
  }

  release(place: Place): void {
    this.liveCount--;
    this.segments.count(place, -1);
    const segment = this.segments.get(place.segment);
    if (segment) segment.hasDeadMail = true;
  }

  isBloated(resting: boolean): boolean {
    return this.needsRepair || this.policy.isBloated(this.tail, resting);
  }

  compact(snapshot: Snapshot, resting: boolean): Set<Place> | undefined {
    const { tail, segments, policy } = this;
    this.commit();
    this.needsRepair = false;
    const old = tail.segment;
    try {
      segments.prepareRotation(old);
      const { segment, moves, damaged } = writeCompacted(snapshot, this.plan(policy.chooser(resting), old.id));
      segments.rotate(old, segment, () => {
        this.assertOwner();
        this.files.repair(old);
      });
      tail.continueIn(segment);
      policy.failedAt = 0;
      for (const [place, moved] of moves) segments.move(place, moved);
      // A body that is lost must not keep its segment open.
      for (const place of damaged) segments.move(place, { segment: segment.id, offset: 0, length: 0 });
      segments.finishRotation(old, segment);
      if (this.liveCount > 0) segment.reserve(0, segment.size + roomForAcks(this.liveCount));
      return damaged;
    } catch (error) {
      policy.failedAt = tail.end;
      this.lastFailure = this.explain(error);
      return undefined;
    }
  }

  async *past(patterns: Pattern[]): AsyncGenerator<JournalRecord> {
    const { path, unread, history } = this.segments;
    this.tail.tryWrite();
    // A segment can be moved while it is being opened, so each is looked for in the places that it goes through.
    const { id: current } = this.tail.segment;
    yield* recordsBackward([path], patterns);
    const alreadyRead = this.tail.segment.id === current ? current : undefined;
    for (const id of this.segments.retiredIds()) {
      if (id !== alreadyRead) yield* recordsBackward([unread.pathOf(id), history.pathOf(id)], patterns);
    }
  }

  isInPast({ segment, offset }: Place): boolean {
    return offset >= (this.segments.get(segment)?.carried ?? 0);
  }

  prune(): boolean {
    try {
      return this.segments.history.prune(this.policy.deadline);
    } catch (error) {
      this.lastFailure = this.explain(error);
      return false;
    }
  }

  verify(): boolean {
    this.assertOwner();
    return this.files.repairAll(this.segments.all);
  }

  isDamaged(): boolean {
    return existsSync(this.damagedPath);
  }

  problems(): string[] {
    const damage = `Damaged lines of the journal were set aside in ${this.damagedPath}; the rest was kept. Look there for lost mail, then delete that file.`;
    const failure = this.files.failure ? this.explain(this.files.failure) : this.lastFailure;
    return [...(this.isDamaged() ? [damage] : []), ...(failure ? [failure] : [])];
  }

  close(): void {
    this.isClosed = true;
    this.tail.close();
    this.segments.close();
  }

  private begin(segment: Segment): void {
    this.segments.add(segment);
    this.tail = new Tail(segment, {
      clock: this.clock,
      beforeWrite: () => {
        this.assertOwner();
        this.files.tryRepair(this.tail.segment);
      },
      // A later broker may have read the file before this write, so nobody must be told of it.
      afterWrite: this.assertOwner,
      onTrouble: (error) => {
        this.lastFailure = error === undefined ? undefined : this.explain(error);
      },
    });
  }

  private hold(place: Place): void {
    this.liveCount++;
    this.segments.count(place, 1);
  }

  private plan(copies: Plan["copies"], after?: number): Plan {
    return {
      path: this.segments.nextPath,
      journalId: this.id,
      segmentId: this.segments.nextId(this.clock.now(), after),
      copies,
      segment: (id) => this.segments.get(id),
      read: (place) => this.read(place),
    };
  }

  private setAside(line: Buffer): void {
    try {
      appendFileSync(this.damagedPath, Buffer.concat([line, Buffer.from("\n")]), { mode: 0o600 });
    } catch (error) {
      this.lastFailure = this.explain(error);
    }
  }

  private explain(error: unknown): string {
    return `${this.segments.path} cannot be written (${messageOf(error)}). Free some disk space and try again.`;
  }
}
