import type { Address } from "../../protocol/addresses.ts";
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
  private reached = new Map<string, string>();
  private contacts = new Set<string>();
  /** The newest entries. Most messages repeat them, and then cost nothing. */
  private latest: { spelling: string; senderCwd: string; sessionId: string } | undefined;
  private latestContact: string | undefined;

  lastReached(spelling: string, senderCwd: string): string | undefined {
    const { latest } = this;
    if (latest?.spelling === spelling && latest.senderCwd === senderCwd) return latest.sessionId;
    return this.reached.get(`${senderCwd}\n${spelling}`);
  }

  noteReached(spelling: string, senderCwd: string, sessionId: string): void {
    if (this.latest?.spelling === spelling && this.lastReached(spelling, senderCwd) === sessionId) return;
    this.latest = { spelling, senderCwd, sessionId };
    const key = `${senderCwd}\n${spelling}`;
    this.reached.delete(key);
    dropOldest(this.reached.set(key, sessionId));
  }

  /** Whether mail has passed between the two, in either direction. */
  knows(sessionId: string): boolean {
    return this.contacts.has(sessionId);
  }

  noteContact(sessionId: string): void {
    if (sessionId === this.latestContact) return;
    this.latestContact = sessionId;
    this.contacts.delete(sessionId);
    dropOldest(this.contacts.add(sessionId));
  }

  store(): StoredBook | undefined {
    return this.contacts.size > 0 ? { reached: [...this.reached], contacts: [...this.contacts] } : undefined;
  }

  restore({ reached, contacts }: StoredBook): void {
    this.reached = new Map(reached);
    this.contacts = new Set(contacts);
    this.latest = this.latestContact = undefined;
  }
}

function dropOldest(entries: Map<string, string> | Set<string>): void {
  if (entries.size > MOST_ENTRIES) entries.delete(entries.keys().next().value ?? "");
}
