import type { Address } from "../../protocol/addresses.ts";
import { Latest } from "../../util/latest.ts";
import type { StoredBook } from "../journal/records.ts";

const MOST_ENTRIES = 64;

/** An address as the journal keeps it. Two spellings of one name are the same address. */
export function spellingOf({ to = "", cwd }: Address): string {
  return to.trim().toLowerCase() + (cwd === undefined ? "" : `\n${cwd}`);
}

/** Whom one session has been dealing with lately, which tells what it means by a name. */
export class AddressBook {
  /** An address was just refused, though only this connected session has it. Choosing that one by id settles it. */
  doubt: { spelling: string; sessionId: string } | undefined;
  /** The session that each address last reached. The command is one sender in many directories, so those count too. */
  private readonly reached = new Latest<string, string>(MOST_ENTRIES);
  private readonly contacts = new Latest<string, true>(MOST_ENTRIES);

  lastReached(spelling: string, senderCwd: string): string | undefined {
    return this.reached.get(`${senderCwd}\n${spelling}`);
  }

  noteReached(spelling: string, senderCwd: string, sessionId: string): void {
    this.reached.set(`${senderCwd}\n${spelling}`, sessionId);
  }

  /** Whether mail has passed between the two, in either direction. */
  knows(sessionId: string): boolean {
    return this.contacts.has(sessionId);
  }

  noteContact(sessionId: string): void {
    this.contacts.set(sessionId, true);
  }

  store(): StoredBook | undefined {
    return this.contacts.size > 0 ? { reached: [...this.reached], contacts: [...this.contacts.keys()] } : undefined;
  }

  restore({ reached, contacts }: StoredBook): void {
    this.reached.clear();
    this.contacts.clear();
    for (const [key, sessionId] of reached) this.reached.set(key, sessionId);
    for (const sessionId of contacts) this.noteContact(sessionId);
  }
}
