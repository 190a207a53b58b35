import type { JournalRecord, MailRecord } from "./journal/records.ts";

/** Where a record lies. The store keeps it up to date through compaction. */
export interface Place {
  offset: number;
  length: number;
}

export interface Stored {
  record: JournalRecord;
  place?: Place;
}

/** What the broker needs from storage. Message bodies live here, not in memory. */
export interface Store {
  /** Hands over every stored record in order. Called once, before anything else. */
  replay(apply: (record: JournalRecord, place: Place) => void): void;
  /** Writes all the records or throws `E_STORAGE`. Returns the place of the first. */
  append(records: JournalRecord[]): Place;
  /** Writes within a millisecond. For records whose loss costs no more than a repeat. */
  defer(record: JournalRecord): void;
  flush(): void;
  /** Undefined if the record has been damaged since it was written. */
  read(place: Place): MailRecord | undefined;
  /** Whether compaction would pay. A `resting` broker has time for a smaller gain. */
  isBloated(resting: boolean): boolean;
  /** Atomically replaces the stored state with `live`. On failure nothing has changed. */
  compact(live: Iterable<Stored>): void;
  /** Past records that contain one of `needles`, newest first. The caller may add needles as it goes. */
  past(needles: Buffer[]): AsyncIterable<JournalRecord>;
  /** Deletes history beyond the size limit, and beyond `days` if given. */
  prune(days: number | undefined): void;
  problems(): string[];
  close(): void;
}
