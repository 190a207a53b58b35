import { LIMITS } from "../protocol/limits.ts";
import type { AskState, MessageState, Party, Session } from "../protocol/schemas.ts";
import { AddressBook } from "./address-book.ts";
import type { Receipt } from "./journal/records.ts";
import type { Peer } from "./peer.ts";
import type { Scope } from "./scope.ts";
import type { Place } from "./store.ts";

/** A message that the broker still answers for: it is unread, or it is an open ask. Its body is in the store. */
export interface Mail {
  readonly key: string;
  readonly id: string;
  readonly from: Member;
  to: Member;
  readonly at: number;
  readonly bytes: number;
  readonly place: Place;
  readonly replyTo: string | undefined;
  /** The asker can do nothing else for now. A returning asker says so again, so changes need no record. */
  blocking: boolean;
  /** Why the asked model cannot answer. A returning recipient says so again. */
  stall?: string | undefined;
  state: MessageState;
  ask: AskState | undefined;
  lateAt: number | undefined;
  /** The recipient has been sent it, and so must be told what becomes of it. */
  offered: boolean;
}

export function isUnread(state: MessageState): boolean {
  return state === "queued" || state === "received";
}

/** Connected, or about to be again after a reload or a broker restart. */
export function isReachable({ peer, grace }: Member): boolean {
  return peer !== undefined || grace?.returning === true;
}

/** A session that the broker knows, connected or away. */
export class Member {
  peer: Peer | undefined;
  /** Undefined while connected. */
  leftAt: number | undefined;
  /** Set for the first seconds after leaving. `returning`: it left for a reload or a broker restart. */
  grace: { returning: boolean; cancel(): void } | undefined;

  /** By key, in order of arrival. */
  readonly incoming = new Map<string, Mail>();
  /** By id. */
  readonly outgoing = new Map<string, Mail>();
  /** The open asks among `outgoing`. */
  readonly asks = new Set<Mail>();
  /** The latest sends by id: as many as a client can have unconfirmed. */
  readonly receipts = new Map<string, Receipt>();
  /** The incoming mail that it has not begun to read, by sender. */
  private readonly unseen = new Map<Member, Set<Mail>>();
  readonly book = new AddressBook();
  unreadCount = 0;
  unreadBytes = 0;

  constructor(
    readonly scope: Scope,
    public session: Session,
  ) {}

  get party(): Party {
    const { id, name, cwd } = this.session;
    return { id, name, cwd };
  }

  noteUnseen(mail: Mail): void {
    this.unseen.set(mail.from, (this.unseen.get(mail.from) ?? new Set()).add(mail));
  }

  noteSeen(mail: Mail): void {
    const unseen = this.unseen.get(mail.from);
    if (unseen?.delete(mail) && unseen.size === 0) this.unseen.delete(mail.from);
  }

  unseenFrom(sender: Member): Iterable<Mail> {
    return this.unseen.get(sender) ?? [];
  }

  remember(receipt: Receipt): void {
    this.receipts.set(receipt.id, receipt);
    for (const oldest of this.receipts.keys()) {
      if (this.receipts.size <= LIMITS.requestWindow) break;
      this.receipts.delete(oldest);
    }
  }
}
