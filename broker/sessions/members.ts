import type { AskState, Message, MessageState, Party, Session } from "../../protocol/schemas.ts";
import type { FarTag } from "../journal/records.ts";
import type { Place } from "../journal/store.ts";
import { RecentSends } from "../mail/recent-sends.ts";
import type { Peer } from "../outlet.ts";
import { AddressBook } from "./address-book.ts";
import type { Scope } from "./audience.ts";
import { SmallMap } from "./small-map.ts";

/** A message that the broker still answers for: it is unread, or it is an open ask. Its body is in the store. */
export interface Mail {
  readonly key: string;
  readonly id: string;
  /** Its place in the journal's order, which no clock affects. */
  readonly position: number;
  readonly from: Member;
  to: Member;
  readonly at: number;
  readonly bytes: number;
  readonly place: Place;
  readonly replyTo: string | undefined;
  /** An ask for a person. */
  readonly human: boolean | undefined;
  /** The asker can do nothing else for now. A returning asker says so again, so changes need no record. */
  blocking: boolean;
  /** Why the asked model cannot answer. A returning recipient says so again. */
  stall: string | undefined;
  /** Its target has left since its asker last took it up. */
  hasLeft: boolean;
  /** The start of its text, once that has been needed. */
  gist: string | undefined;
  state: MessageState;
  ask: AskState | undefined;
  lateAt: number | undefined;
  /** The recipient has been sent it, and so must be told what becomes of it. */
  offered: boolean;
  /** The recipient is acting on it, so it is too late to withdraw. */
  begun: boolean;
  readonly far: FarTag | undefined;
}

/** What mail and sessions need to know of the machine that a far session is on. */
export interface Whereabouts {
  readonly name: string;
  /** Why it cannot be reached, while it cannot. */
  readonly fault: string | undefined;
  /** It has been out of reach for so long that asks across the link have ended. */
  readonly isLost: boolean;
  readonly isRemoved: boolean;
  /** Has it told how this mail stands now. `message` spares reading new mail back from the journal. */
  tellOf(mail: Mail, message?: Message): void;
}

/** Call when anything about a message has changed that its other end, if that is far, would want to know. */
export function tellFarEnd(mail: Mail, message?: Message): void {
  if (mail.far) (mail.to.machine ?? mail.from.machine)?.tellOf(mail, message);
}

export function inOrder(mail: Iterable<Mail>): Mail[] {
  return [...mail].sort((a, b) => a.position - b.position);
}

export function canBeWithdrawn(mail: Mail): boolean {
  return isUnread(mail.state) && !mail.begun && !mayHaveCrossed(mail);
}

/** Only the other machine can then say what becomes of it. */
export function mayHaveCrossed({ to, offered }: Mail): boolean {
  return offered && to.machine !== undefined;
}

export function isUnread(state: MessageState): boolean {
  return state === "queued" || state === "received";
}

export function isConnected({ peer, machine, leftAt }: Member): boolean {
  return machine ? leftAt === undefined && machine.fault === undefined : peer !== undefined;
}

/** Connected, or about to be again after a reload, a broker restart or a link's short outage. */
export function isReachable({ peer, grace, machine, leftAt }: Member): boolean {
  return machine ? leftAt === undefined : peer !== undefined || grace?.returning === true;
}

/** A session that the broker knows, connected or away. */
export class Member {
  peer: Peer | undefined;
  /** Set for a session on another machine, which has no `peer` and no `grace` here. */
  machine: Whereabouts | undefined;
  /** Undefined while connected. */
  leftAt: number | undefined;
  /** Set for the first seconds after leaving. `returning`: it left for a reload or a broker restart. */
  grace: { returning: boolean; cancel(): void } | undefined;

  /** By key, in order of arrival. */
  readonly incoming = new SmallMap<string, Mail>();
  /** By id. */
  readonly outgoing = new SmallMap<string, Mail>();
  /** The open asks among `outgoing`. */
  readonly asks = new Set<Mail>();
  readonly receipts = new RecentSends();
  /** The unread mail among `incoming`, by sender. */
  private readonly unread = new SmallMap<Member, SmallMap<Mail, Mail>>();
  readonly book = new AddressBook();
  /** The latest message to or from it. Only its time is stored, so that no text outlasts the history. */
  latest: { at: number; from?: Member; to?: Member; text?: string } | undefined;
  private cached: { session: Session; party: Party } | undefined;
  unreadCount = 0;
  /** What counts against the mailbox's limits. The broker's notices do not, so that they never keep real mail out. */
  readonly load = { messages: 0, bytes: 0 };

  constructor(
    readonly scope: Scope,
    public session: Session,
  ) {}

  /** The same object for as long as `session` is, so that it is encoded once. */
  get party(): Party {
    const { session } = this;
    if (this.cached?.session === session) return this.cached.party;
    const { id, name, cwd, machine } = session;
    this.cached = { session, party: { id, name, cwd, machine } };
    return this.cached.party;
  }

  /** Call with -1 before a message's state or recipient changes, and with 1 after. */
  countUnread(mail: Mail, sign: 1 | -1): void {
    if (!isUnread(mail.state)) return;
    const { from } = mail;
    const unread = this.unread.get(from) ?? new SmallMap();
    if (sign === 1) unread.set(mail, mail);
    else unread.delete(mail);
    if (unread.size > 0) this.unread.set(from, unread);
    else this.unread.delete(from);
    this.unreadCount += sign;
    if (from === this.scope.broker) return;
    this.load.messages += sign;
    this.load.bytes += sign * mail.bytes;
  }

  unreadFrom(sender: Member): Iterable<Mail> | undefined {
    return this.unread.get(sender)?.values();
  }
}
