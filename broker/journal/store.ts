import type { IndexedMail, JournalRecord, MailRecord, SessionRecord } from "./records.ts";
import type { Pattern } from "./search.ts";

/** Where a message's body lies. The store keeps it up to date through compaction. */
export interface Place {
  segment: number;
  offset: number;
  length: number;
}

/** All that the store must keep: the live mail, oldest first, every known session, and the records of add-ons. */
export interface Snapshot {
  /** Makes each entry as it is needed, since holding one for each message of a large backlog makes for a long pause. */
  mail(): Iterable<IndexedMail & { place: Place }>;
  sessions: Iterable<SessionRecord>;
  others: JournalRecord[];
}

export type Apply = (record: JournalRecord | IndexedMail, place: Place) => void;

/** What the broker needs from storage. Message bodies live here, not in memory. */
export interface Store {
  /** The same for as long as the stored state has not been thrown away. Known after `replay`. */
  readonly id: string;
  /** How long read mail is kept. Until a client has said, none is deleted for its age. */
  historyDays: number | undefined;
  /** Hands over every stored record in order. Called once, before anything else. */
  replay(apply: Apply): void;
  /** Takes all the records, or throws `E_STORAGE`. Returns the place of the first. Nobody may be told until `commit`. */
  append(records: JournalRecord[]): Place;
  /** Writes all that it has taken. If this throws, the broker's state is ahead of the disk and must be dropped. */
  commit(): void;
  /** For a record whose loss costs no more than a repeat. On a full disk it waits, and `commit` does not throw. */
  defer(record: JournalRecord): void;
  /** Undefined if the record has been damaged since it was written. */
  read(place: Place): MailRecord | undefined;
  /** The body at this place is no longer needed, except as history. */
  release(place: Place): void;
  /** Whether compaction would pay. A `resting` broker has time for a smaller gain. */
  isBloated(resting: boolean): boolean;
  /** Atomically replaces the stored state. Returns the places that could not be read, or undefined if it failed. */
  compact(snapshot: Snapshot, resting: boolean): Set<Place> | undefined;
  /** Past records, newest first, whose bytes match one of `patterns`. The caller may add patterns as it goes. */
  past(patterns: Pattern[]): AsyncIterable<JournalRecord>;
  /** Whether `past` would come across the record at this place. */
  isInPast(place: Place): boolean;
  /** Deletes some of the history that is too old or too large. True if more is left to delete. */
  prune(): boolean;
  /** Writes out again whatever has been deleted from under it. False if it cannot, and closing would lose mail. */
  verify(): boolean;
  /** Whether any record may have been lost. */
  isDamaged(): boolean;
  problems(): string[];
  /** Writes nothing further. */
  close(): void;
}
