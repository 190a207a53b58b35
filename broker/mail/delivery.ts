import type { BrokerFrame } from "../../protocol/frames.ts";
import { DAY_MS, LIMITS, TIMING } from "../../protocol/limits.ts";
import { BROKER, gistOf } from "../../protocol/messages.ts";
import { displayName } from "../../protocol/names.ts";
import type { Message, TaskEnding } from "../../protocol/schemas/message.ts";
import { fingerprint } from "../../util/fingerprint.ts";
import { stringifyMail } from "../encoding.ts";
import type { Hub } from "../hub.ts";
import type { FarTag, MailRecord } from "../journal/records.ts";
import type { Change } from "../ledger.ts";
import type { Outlet } from "../outlet.ts";
import { isForSession, isReachable, type LiveMail, type Member, mayHaveCrossed } from "../sessions/members.ts";
import { successorOf } from "../sessions/seats.ts";
import { entryOf, matches } from "./history.ts";

export interface PostOptions {
  from: Member;
  to: Member;
  message: Message;
  /** Its size, if that is known. */
  bytes?: number;
  address?: string | undefined;
  blocking?: boolean | undefined;
  /** Mail for another machine is given its number here. */
  far?: Partial<FarTag> | undefined;
  /** Stored in the same write as the message, and announced before it. */
  changes?: [LiveMail, Change][];
}

/** Stores a message, then offers it to its recipient. Throws `E_STORAGE`, having done neither. */
export function post(
  hub: Hub,
  { from, to, message, bytes, address, blocking, far, changes = [] }: PostOptions,
): LiveMail {
  const number = far?.number ?? to.machine?.nextNumber();
  const record: MailRecord = {
    type: "mail",
    scope: from.scope.id,
    at: hub.clock.now(),
    from: from.session,
    to: to.ref,
    message,
    address,
    ask: message.expectsReply ? "waiting" : undefined,
    blocking: (message.expectsReply && blocking) || undefined,
    task: message.task,
    isDeclared: (message.task && message.kind === "task") || undefined,
    isResult: message.resultOf && true,
    far: number === undefined ? undefined : { ...far, number },
  };
  const mail = hub.ledger.post(record, changes, bytes);
  for (const [changed, change] of changes) {
    // Whoever answers an ask needs no telling that it is closed.
    if (changed.to !== from) announceChange(hub, changed, change);
  }
  offer(hub, mail, record);
  hub.events.emit("mailPosted", mail, message);

  for (const [follower, filter] of from.scope.audience.followers) {
    if (follower.connection.congested || !matches(record, filter)) continue;
    follower.connection.push({ type: "logged", entry: entryOf(record, "queued") });
  }
  return mail;
}

interface Notice extends Pick<PostOptions, "changes">, Pick<Message, "ending" | "worker" | "missed"> {
  about: string;
  text: string;
  wake: boolean;
}

/** Mail from the broker itself, about one message, and at most once. The mailbox limits never refuse it. */
export function postNotice(hub: Hub, to: Member, { about, text, wake, changes, ...fields }: Notice): void {
  const from = to.scope.broker;
  const id = `notice-${fingerprint(about).toString(36)}-${fingerprint(text).toString(36)}`;
  if (!changes && (from.outgoing.has(id) || from.recentSends.has(id))) return;
  const message = { id, timestamp: hub.clock.now(), noWake: !wake || undefined, content: { text }, ...fields };
  post(hub, { from, to: successorOf(to), message, changes });
}

/** Tells both ends what a stored change means for them. */
export function announceChange(hub: Hub, mail: LiveMail, { state, ask }: Change): void {
  const { key, id, from } = mail;
  const recipient = mail.isOffered ? mail.to.outlet : undefined;
  if (state && state !== "read") {
    recipient?.notify({ type: "withdrawn", key, state });
    from.outlet?.notify({ type: "receipt", messageId: id, state });
    hub.events.emit("mailProgressed", mail, state);
    if (mail.isOffered) hub.events.emit("mailRecalled", from, mail.to, id);
  } else if (ask) {
    recipient?.notify({ type: "ask_changed", key, ask: mail.ask });
  }
}

/** Writes the mail to its recipient now, or as soon as that connection has room. A far recipient has no outlet: its link takes the mail. */
export function offer(hub: Hub, mail: LiveMail, record?: MailRecord): void {
  const { outlet, backlog, takesMail } = mail.to;
  if (!outlet) return;
  if (backlog.size > 0 || !takesMail) backlog.add(mail);
  else write(hub, outlet, mail, record);
}

export function pump(hub: Hub, member: Member): void {
  for (const mail of member.backlog) {
    if (!member.outlet || !member.takesMail) return;
    member.backlog.delete(mail);
    write(hub, member.outlet, mail);
  }
}

/**
 * Gives up on unread mail. The sender's notice is stored in the same write, so it cannot be missed. Unless it is
 * `isSurelyUnread`, it is not said to have expired.
 */
export function expire(hub: Hub, mail: LiveMail, why: string, isSurelyUnread = !mayHaveCrossed(mail)): void {
  const change: Change = { state: isSurelyUnread ? "expired" : "unconfirmed", ask: "closed" };
  const isOwedNotice = mail.from.session !== BROKER && !mail.from.isPerson && (mail.ask || !mail.to.isPerson);
  if (!isOwedNotice || !isForSession(mail)) {
    hub.ledger.update(mail, change);
    return;
  }
  // A quote must not keep text on disk that is already past its time.
  const { historyDays } = hub.store;
  const isPast = !!historyDays && hub.clock.now() - mail.at > historyDays * DAY_MS;
  const quote = isPast ? "" : ` It began: "${previewOf(hub, mail)}"`;
  const fate = isSurelyUnread
    ? `expired unread, because ${why}`
    : `is unconfirmed, because ${why}. It may have been read`;
  const { id, from, to } = mail;
  const about = `${mail.key} ${mail.at}`;
  try {
    if (to.session.isAgent && !to.machine && !mail.standing.human) {
      const text = `Message ${id}, which ${displayName(from.session)} sent you at ${new Date(mail.at).toISOString()}, ${fate}.${quote}`;
      postNotice(hub, to, { about, text, wake: false, missed: id });
    }
    if (from.machine) {
      // A far sender is given its notice by its own broker.
      hub.ledger.update(mail, change);
      announceChange(hub, mail, change);
      return;
    }
    const text = `Your message ${id} to ${displayName(to.session)} ${fate}.${quote}`;
    const ending = mail.isOpenTask ? ({ tasks: [id], outcome: "failed", reason: why } satisfies TaskEnding) : undefined;
    const worker = ending && to.session;
    postNotice(hub, mail.lead, { about, text, wake: ending !== undefined, ending, worker, changes: [[mail, change]] });
  } catch {
    // The disk is full. The mail stays, and a later sweep tries again.
  }
}

/** Expires unread mail that has waited too long. True if it has. */
export function expireIfOld(hub: Hub, mail: LiveMail): boolean {
  // A notice or a result is a session's only word of what became of its mail, so it waits as long as that is known.
  const isOnlyWord = mail.from === mail.from.scope.broker || mail.standing.isResult || mail.standing.far?.endsTasks;
  const isPersons = mail.from.isPerson || mail.to.isPerson;
  const lifetime = isPersons ? TIMING.personMs : isOnlyWord ? LIMITS.awayAgeMs : LIMITS.unreadAgeMs;
  if (!mail.isUnread || hub.clock.now() - mail.at <= lifetime) return false;
  const { machine } = mail.to;
  const span = lifetime > DAY_MS ? `${lifetime / DAY_MS} days` : `${lifetime / 3_600_000} hours`;
  if (!machine || !mayHaveCrossed(mail)) expire(hub, mail, `it had waited ${span}`);
  // For as long as the other machine can be heard, it is the one to say.
  else if (machine.isLost) expire(hub, mail, `${machine.name} is out of reach, and ${span} have passed`);
  return !mail.isUnread;
}

/** For mail whose record can no longer be read. */
export function writeOff(hub: Hub, mail: LiveMail): void {
  if (mail.isUnread) expire(hub, mail, "its copy on disk was damaged");
}

export function previewOf(hub: Hub, mail: LiveMail): string {
  const record = mail.gist === undefined && hub.store.read(mail.place);
  if (record) mail.gist = gistOf(record);
  return mail.gist ?? "";
}

function write(hub: Hub, outlet: Outlet, mail: LiveMail, fresh?: MailRecord): void {
  if (!fresh && expireIfOld(hub, mail)) return;
  const record = fresh ?? hub.store.read(mail.place);
  if (!record) {
    writeOff(hub, mail);
    return;
  }
  mail.markOffered();
  for (const addOn of hub.addOns) if (addOn.deliver?.(mail, record)) return;
  const { from, message } = record;
  const senderLeft = (from.id !== BROKER.id && !isReachable(mail.from)) || undefined;
  const read = !mail.isUnread || undefined;
  const frame: BrokerFrame = { type: "message", from, message, ask: mail.ask, read, senderLeft };
  outlet.connection.push(stringifyMail(frame));
}

export function markReceived({ events }: Hub, mail: LiveMail): void {
  if (mail.state !== "queued") return;
  mail.markReceived();
  sendReceipt(mail);
  events.emit("mailChanged", mail, "recipient");
  events.emit("mailProgressed", mail, "received");
}

export function markRead({ ledger, events }: Hub, mail: LiveMail): void {
  if (!mail.isUnread) return;
  const unannounced = mail.state === "queued";
  ledger.update(mail, { state: "read" });
  if (unannounced) {
    sendReceipt(mail);
    events.emit("mailProgressed", mail, "received");
  }
  events.emit("mailProgressed", mail, "read");
}

/** An asker waits for the answer, not for a receipt. */
function sendReceipt({ from, id, state, ask }: LiveMail): void {
  if (!ask) from.outlet?.notify({ type: "receipt", messageId: id, state });
}
