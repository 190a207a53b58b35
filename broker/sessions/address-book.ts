import type { Address } from "../../protocol/addresses.ts";
import { folded } from "../../util/folded.ts";
import type { StoredBook } from "../journal/records.ts";

const MOST_ENTRIES = 64;

/** An address as the journal keeps it. Two spellings of one name are the same address. */
export function spellingOf({ to = "", cwd }: Address): string {
  return folded(to.trim()) + (cwd === undefined ? "" : `\n${cwd}`);
}

/** Whom one session has been dealing with lately, which tells what it means by a name. */
export class AddressBook {
  /** An address was just refused, though only this connected session has it. Choosing that one by id settles it. */
  doubt: { spelling: string; sessionId: string } | undefined;

  /** Both lists are oldest first. */
  constructor(readonly stored: StoredBook = { reached: [], contacts: [] }) {}

  /** Kept for each directory of the sender's, because the command has one id in all of them. */
  lastReached(spelling: string, senderCwd: string): string | undefined {
    const key = `${senderCwd}\n${spelling}`;
    return this.stored.reached.find(([each]) => each === key)?.[1];
  }

  noteReached(spelling: string, senderCwd: string, sessionId: string): void {
    const key = `${senderCwd}\n${spelling}`;
    this.stored.reached = withLatest(this.stored.reached, [key, sessionId], ([each]) => each !== key);
  }

  /** Whether mail has passed between the two, in either direction. */
  knows(sessionId: string): boolean {
    return this.stored.contacts.includes(sessionId);
  }

  noteContact(sessionId: string): void {
    this.stored.contacts = withLatest(this.stored.contacts, sessionId, (each) => each !== sessionId);
  }
}

function withLatest<T>(entries: T[], latest: T, isOther: (entry: T) => boolean): T[] {
  return [...entries.filter(isOther), latest].slice(-MOST_ENTRIES);
}
