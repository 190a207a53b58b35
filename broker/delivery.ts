import { LIMITS } from "../protocol/limits.ts";
import { BROKER } from "../protocol/messages.ts";
import { displayName } from "../protocol/names.ts";
import type { Message, Session } from "../protocol/schemas.ts";
import { preview } from "../protocol/text.ts";
import { entryOf, matches } from "./history.ts";
import type { Hub } from "./hub.ts";
import type { MailRecord } from "./journal/records.ts";
import type { Change } from "./ledger.ts";
import { isUnread, type Mail, type Member } from "./member.ts";
import type { Peer } from "./peer.ts";

export interface Posting {
  from: Member;
  to: Member;
  message: Message;
  blocking?: boolean | undefined;
  /** Stored in the same write as the message, and announced before it. */
  changes?: [Mail, Change][];
}

/** Stores a message, then offers it to its recipient. Throws `E_STORAGE`, having done neither. */
export function post(hub: Hub, { from, to, message, blocking, changes = [] }: Posting): Mail {
  const record: MailRecord = {
    type: "mail",
    scope: from.scope.id,
    at: hub.clock.now(),
    from: from.session,
    to: to.party,
    message,
    ask: message.expectsReply ? "waiting" : undefined,
    blocking: (message.expectsReply && blocking) || undefined,
  };
  const mail = hub.ledger.post(record, changes);
  for (const [changed, change] of changes) {
    // Whoever answers an ask needs no telling that it is closed.
    if (changed.to !== from) announceChange(changed, change);
  }
  offer(hub, mail, record);

  for (const follower of from.scope.followers) {
    if (follower.connection.congested || !matches(record, follower.following ?? {})) continue;
    follower.connection.push({ type: "logged", entry: entryOf(record, "queued") });
  }
  return mail;
}

/** Mail from the broker itself. It is not held to the mailbox limits, so it is never refused for them. */
export function postNotice(
  hub: Hub,
  to: Member,
  text: string,
  options: Pick<Posting, "changes"> & { wake: boolean },
): void {
  const timestamp = hub.clock.now();
  const id = `notice-${timestamp.toString(36)}-${Math.random().toString(36).slice(2)}`;
  const message = { id, timestamp, noWake: !options.wake || undefined, content: { text } };
  post(hub, { from: to.scope.broker, to, message, changes: options.changes });
}

/** Tells both ends what a stored change means for them. */
export function announceChange(mail: Mail, { state, ask }: Change): void {
  const { key, id, from, to } = mail;
  if (state && state !== "read") {
    to.peer?.notify({ type: "withdrawn", key, state });
    from.peer?.notify({ type: "receipt", messageId: id, state });
  } else if (ask) {
    to.peer?.notify({ type: "ask_changed", key, ask: mail.ask });
  }
}

/** Writes the mail to its recipient now, or as soon as that connection has room. */
export function offer(hub: Hub, mail: Mail, record?: MailRecord): void {
  const { peer } = mail.to;
  if (!peer) return;
  if (peer.backlog.size > 0 || peer.connection.congested) peer.backlog.add(mail);
  else write(hub, peer, mail, record);
}

export function pump(hub: Hub, peer: Peer): void {
  for (const mail of peer.backlog) {
    if (peer.connection.congested) return;
    peer.backlog.delete(mail);
    write(hub, peer, mail);
  }
}

/** Gives up on unread mail. The sender's notice is stored in the same write, so it cannot be missed. */
export function expire(hub: Hub, mail: Mail, why: string): void {
  const change: Change = { state: "expired", ask: "closed" };
  if (mail.from.session === BROKER) {
    hub.ledger.update(mail, change);
    return;
  }
  const text = `Your message ${mail.id} to ${displayName(mail.to.session)} expired unread, because ${why}. It began: "${previewOf(hub, mail)}"`;
  try {
    postNotice(hub, mail.from, text, { wake: false, changes: [[mail, change]] });
  } catch {
    // The disk is full. The mail stays, and a later sweep tries again.
  }
}

export function previewOf(hub: Hub, mail: Mail): string {
  return preview(hub.store.read(mail.place)?.message.content.text ?? "");
}

/** The size of the frame that a version 1 client would get. */
export function v1FrameBytes(from: Session, message: Message): number {
  return Buffer.byteLength(JSON.stringify({ type: "message", from, message }));
}

function write(hub: Hub, peer: Peer, mail: Mail, record = hub.store.read(mail.place)): void {
  const unread = isUnread(mail.state);
  if (!record) {
    if (unread) expire(hub, mail, "its copy on disk was damaged");
    return;
  }
  const { from, message } = record;
  if (!peer.isV1) {
    peer.connection.push({ type: "message", from, message, ask: mail.ask, read: !unread || undefined });
  } else if (unread && !fitsV1(record, mail)) {
    expire(hub, mail, "that session now runs a version 1 client, which takes at most 1 MiB");
  } else if (unread) {
    peer.connection.push({ type: "message", from, message }, () => markRead(hub, mail));
  }
}

/** The frame is shorter than the record that holds it, so most mail needs no measuring. */
function fitsV1({ from, message }: MailRecord, { place }: Mail): boolean {
  return place.length <= LIMITS.v1FrameBytes || v1FrameBytes(from, message) <= LIMITS.v1FrameBytes;
}

export function markReceived(mail: Mail): void {
  if (mail.state !== "queued") return;
  mail.state = "received";
  sendReceipt(mail);
}

export function markRead(hub: Hub, mail: Mail): void {
  if (!isUnread(mail.state)) return;
  const unannounced = mail.state === "queued";
  hub.ledger.update(mail, { state: "read" });
  if (unannounced) sendReceipt(mail);
}

/** An asker waits for the answer, not for a receipt. */
function sendReceipt({ from, id, state, ask }: Mail): void {
  if (!ask) from.peer?.notify({ type: "receipt", messageId: id, state });
}
