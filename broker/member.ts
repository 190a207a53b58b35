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
  readonly blocking: boolean;
  state: MessageState;
  ask: AskState | undefined;
  lateAt: number | undefined;
  /** The recipient has been sent it, and so must be told what becomes of it. */
  offered: boolean;
}

export function isUnread(state: MessageState): boolean {
  return state === "queued" || state === "received";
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

  remember(receipt: Receipt): void {
    this.receipts.set(receipt.id, receipt);
    for (const oldest of this.receipts.keys()) {
      if (this.receipts.size <= LIMITS.requestWindow) break;
      this.receipts.delete(oldest);
    }
  }
}
