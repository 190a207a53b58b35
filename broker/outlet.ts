import { IntercomError } from "../protocol/errors.ts";
import { type BrokerFrame, MAILBOX_FEATURE, WAITS_FEATURE } from "../protocol/frames.ts";
import type { Channel } from "./channels/channel.ts";
import type { Connection } from "./connection.ts";
import type { Scope } from "./sessions/audience.ts";
import type { Mail, Member } from "./sessions/members.ts";

/** A registered connection: a session's, or an observer's. */
export class Peer {
  /** Knows only the frames of version 1, and confirms nothing. */
  readonly isV1: boolean;
  readonly followsWaits: boolean;
  /** Undefined for an observer. */
  member: Member | undefined;
  /** Mail still to be written to this connection, in order. */
  backlog = new Set<Mail>();
  /** Sessions in the same seat that have only just left, and whose mail this one may be about to inherit. */
  awaited: Member[] = [];
  /** It has asked to be told of presence. */
  isWatching = false;
  /** By namespace. */
  readonly channels = new Map<string, Channel>();
  /** A version 1 client that has shown that it knows receipts and withdrawals. Any other would hang up on them. */
  knowsReceipts = false;
  /** A version 1 client that asked for no id, as the oldest do. */
  isEarliest = false;
  /** By message id: the senders to whom this version 1 client's receipts are passed on. */
  readonly receiptsOwed = new Map<string, Member>();
  /** While the connection is congested, only the latest word on each topic is kept. A session's topic is its id. */
  private readonly heldPresence = new Map<string | object, BrokerFrame>();

  constructor(
    readonly connection: Connection,
    readonly scope: Scope,
    features: string[],
    readonly instance: string | undefined,
  ) {
    this.isV1 = !features.includes(MAILBOX_FEATURE);
    this.followsWaits = !this.isV1 && features.includes(WAITS_FEATURE);
  }

  /** The session, for what an observer may not do. */
  get joined(): Member {
    if (this.member) return this.member;
    throw new IntercomError("E_PROTOCOL", "An observer can only read. Register as a session to do this.");
  }

  /** Whether mail can be written now. Otherwise it waits in the backlog. */
  get takesMail(): boolean {
    return !this.connection.congested && !this.awaited.some(({ unreadCount }) => unreadCount > 0);
  }

  /** Sends a frame that version 1 lacks, unless the peer would hang up on it. */
  notify(frame: BrokerFrame): void {
    if (!this.isV1) this.connection.reply(frame);
  }

  announce(topic: string | object, frame: BrokerFrame): void {
    if (!this.connection.congested && this.heldPresence.size === 0) {
      this.connection.push(frame);
      return;
    }
    const neverHeardOf = this.heldPresence.get(topic)?.type === "session_joined";
    if (neverHeardOf && frame.type === "session_left") this.heldPresence.delete(topic);
    else if (neverHeardOf && frame.type === "presence_update") {
      this.heldPresence.set(topic, { ...frame, type: "session_joined" });
    } else this.heldPresence.set(topic, frame);
  }

  releasePresence(): void {
    for (const frame of this.heldPresence.values()) this.connection.push(frame);
    this.heldPresence.clear();
  }
}
