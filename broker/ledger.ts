import { fingerprint } from "../protocol/fingerprint.ts";
import { BROKER, gistOf, mailKey, sizeOf } from "../protocol/messages.ts";
import type { Message, Session, SessionRef } from "../protocol/schemas.ts";
import type { Clock } from "./clock.ts";
import type { IndexedMail, JournalRecord, MailRecord, SessionRecord, UpdateRecord } from "./journal/records.ts";
import type { Place, Snapshot, Store } from "./journal/store.ts";
import { Machines } from "./machines/machines.ts";
import { isOpenTask, isUnread, type LiveMail, type Member, Scope, tellFarEnd } from "./sessions/members.ts";

const LONGEST_KEPT_BYTES = 4096;

export type Change = Pick<UpdateRecord, "state" | "ask" | "task" | "to" | "begun">;

/** For a message that its sender has taken back, whether that is an ask or a task. */
export const CLOSED: Change = { ask: "closed", task: "closed" };

/** Tells a resend from another message under the same id. */
export function fingerprintOf({ content, replyTo = "" }: Message): number {
  const start = fingerprint(replyTo, fingerprint(content.text, 1));
  return content.attachments?.reduce((hash, attachment) => fingerprint(attachment.content, hash), start) ?? start;
}

/**
 * The durable state: who is known, what is unread, which asks and tasks are open. It changes only by applying
 * a journal record, so a restart rebuilds exactly what was there. It never talks to a client.
 */
export class Ledger {
  readonly scopes = new Map<string, Scope>();
  /** All live mail, in the journal's order. */
  readonly mail = new Set<LiveMail>();
  readonly machines: Machines;
  private lastPosition = 0;

  constructor(
    private readonly store: Store,
    private readonly clock: Clock,
  ) {
    this.machines = new Machines(store, clock);
    store.replay((record, place) => this.apply(record, place));
    this.machines.refile(this.mail);
  }

  /** Adds the session, or replaces what is known about it. */
  put(scope: Scope, session: Session): Member {
    const member = scope.put(session);
    if (session.machine === undefined) return member;
    const machine = this.machines.named(session.machine);
    machine.members.add(member);
    return Object.assign(member, { machine });
  }

  forget(member: Member): void {
    member.scope.forget(member);
    if (member.machine) this.machines.named(member.machine.name).members.delete(member);
  }

  scope(id: string): Scope {
    const scope = this.scopes.get(id) ?? new Scope(id);
    this.scopes.set(id, scope);
    return scope;
  }

  *members(): Generator<Member> {
    for (const scope of this.scopes.values()) yield* scope.all();
  }

  /** Stores a message together with the changes that it causes. Throws `E_STORAGE`, having changed nothing. */
  post(record: MailRecord, changes: [LiveMail, Change][], bytes?: number): LiveMail {
    const updates = changes.map(([mail, change]) => this.updateRecord(mail, change));
    const mail = this.applyMail(record, this.store.append([record, ...updates]), bytes);
    for (const update of updates) this.applyUpdate(update);
    return mail;
  }

  /** Stores a change that someone will be told is done. Throws `E_STORAGE`, having changed nothing. */
  commit(mail: LiveMail, change: Change): void {
    const update = this.updateRecord(mail, change);
    this.store.append([update]);
    this.applyUpdate(update);
  }

  /** Makes a change that would come about again if it were lost. */
  update(mail: LiveMail, change: Change): void {
    const update = this.updateRecord(mail, change);
    this.store.defer(update);
    this.applyUpdate(update);
  }

  /** Never throws: on a full disk a session can still join and read its mail. */
  saveSession(member: Member): void {
    this.store.defer(sessionRecord(member));
    this.store.hasten();
  }

  /** The least that rebuilds the present state. */
  snapshot(): Snapshot {
    const sessions = [...this.members()].map((member) => ({
      ...sessionRecord(member),
      sent: [...member.receipts.values()],
      book: member.book.store(),
      lastMailAt: member.latest?.at,
    }));
    return { mail: () => liveRecords(this.mail), sessions, machines: this.machines.snapshot() };
  }

  private updateRecord({ from, id }: LiveMail, { state, ask, task, to, begun }: Change): UpdateRecord {
    return {
      type: "update",
      scope: from.scope.id,
      at: this.clock.now(),
      from: from.session.id,
      id,
      state,
      ask,
      task,
      to,
      begun,
    };
  }

  private apply(record: JournalRecord | IndexedMail, place: Place): void {
    if (record.type === "mail") this.applyMail(record, place);
    else if (record.type === "live") this.applyLive(record, record.id, record.bytes, record, place);
    else if (record.type === "update") this.applyUpdate(record);
    else if (record.type === "session") this.applySession(record);
    else this.machines.apply(record);
  }

  /** Mail can name a session before its own record comes, or after that record was damaged. */
  private memberFor(scope: Scope, known: SessionRef | Session, at: number): Member {
    const existing = scope.sender(known.id);
    if (existing) return existing;
    const member = this.put(scope, { model: "", pid: 0, startedAt: at, lastActivity: at, ...known });
    member.leftAt = at;
    return member;
  }

  private applySession({ scope, session, leftAt, sent, book, lastMailAt }: SessionRecord): void {
    const member = this.put(this.scope(scope), session);
    member.leftAt = leftAt;
    if (lastMailAt) member.latest = { at: lastMailAt };
    if (book) member.book.restore(book);
    if (sent) member.receipts.clear();
    for (const each of sent ?? []) member.receipts.set(each.id, each);
  }

  private applyMail(record: MailRecord, place: Place, bytes = sizeOf(record.message)): LiveMail {
    const { from, to, message, address } = record;
    const mail = this.applyLive(record, message.id, bytes, message, place);
    if (mail.ask || record.task) mail.gist = gistOf(record);
    mail.from.receipts.set(mail.id, { id: mail.id, to: to.id, state: mail.state, fingerprint: fingerprintOf(message) });
    if (address !== undefined) mail.from.book.noteReached(address, from.cwd, to.id);
    mail.from.book.noteContact(to.id);
    mail.to.book.noteContact(from.id);
    if (from.id !== BROKER.id && !record.far?.endsTasks) {
      // A part of a long string would keep all of it in memory.
      const text = bytes > LONGEST_KEPT_BYTES ? Buffer.from(gistOf(record)).toString() : message.content.text;
      mail.from.latest = mail.to.latest = { at: mail.at, from: mail.from, to: mail.to, text };
    }
    return mail;
  }

  private applyLive(
    record: MailRecord | IndexedMail,
    id: string,
    bytes: number,
    { replyTo, human }: Pick<Message, "replyTo" | "human">,
    place: Place,
  ): LiveMail {
    const { at, ask } = record;
    const scope = this.scope(record.scope);
    const mail: LiveMail = {
      key: mailKey(record.from.id, id),
      id,
      position: ++this.lastPosition,
      from: this.memberFor(scope, record.from, at),
      to: this.memberFor(scope, record.to, at),
      at,
      bytes,
      place,
      replyTo,
      human,
      blocking: record.blocking ?? false,
      state: record.read ? "read" : "queued",
      ask,
      lateAt: record.lateAt,
      offered: record.read ?? false,
      begun: record.begun ?? false,
      stall: undefined,
      hasLeft: false,
      gist: undefined,
      far: record.far,
    };
    if (mail.far) this.machines.file(mail, mail.far);
    this.mail.add(mail);
    mail.from.outgoing.set(mail.id, mail);
    if (ask) mail.from.asks.add(mail);
    if (record.task) for (const party of [mail.from, mail.to]) party.setTask(mail, true);
    mail.to.incoming.set(mail.key, mail);
    mail.to.countUnread(mail, 1);
    return mail;
  }

  private applyUpdate({ scope, from, id, at, state, ask, task, to, begun }: UpdateRecord): void {
    const mail = this.scope(scope).sender(from)?.outgoing.get(id);
    if (!mail) return;
    const isMoved = to !== undefined || state !== undefined;
    const wasTask = isOpenTask(mail);
    if (isMoved) mail.to.countUnread(mail, -1);
    if (to) {
      if (wasTask) mail.to.setTask(mail, false);
      mail.to.incoming.delete(mail.key);
      mail.to = this.memberFor(mail.from.scope, to, at);
      mail.to.incoming.set(mail.key, mail);
      mail.state = "queued";
      mail.begun = false;
    }
    mail.state = state ?? mail.state;
    if (begun) mail.begun = true;
    if (isMoved) mail.to.countUnread(mail, 1);

    const receipt = mail.from.receipts.get(id);
    if (receipt) {
      receipt.to = mail.to.session.id;
      receipt.state = state ?? receipt.state;
    }
    if (ask === "late") Object.assign(mail, { ask, lateAt: at, blocking: false });
    if (ask === "closed") {
      mail.ask = undefined;
      mail.from.asks.delete(mail);
    }
    // A task that will never be read is over too.
    const isTask = wasTask && task !== "closed" && (state ?? "read") === "read";
    if (wasTask) for (const party of [mail.from, mail.to]) party.setTask(mail, isTask);
    if (!mail.ask && !isTask && !isUnread(mail.state)) {
      this.mail.delete(mail);
      this.store.release(mail.place);
      mail.from.outgoing.delete(id);
      mail.to.incoming.delete(mail.key);
      mail.to.backlog.delete(mail);
      if (mail.far) this.machines.unfile(mail, mail.far);
    }
    if (ask || mail.from.machine) tellFarEnd(mail);
  }
}

function* liveRecords(live: Iterable<LiveMail>): Generator<IndexedMail & { place: Place }> {
  for (const mail of live) {
    const { from, to, id, at, bytes, place, replyTo, human, blocking, state, begun, ask, lateAt, far } = mail;
    yield {
      type: "live",
      scope: from.scope.id,
      from: from.session,
      to: to.session,
      id,
      at,
      bytes,
      place,
      replyTo,
      human,
      blocking,
      read: state === "read" || undefined,
      begun: begun || undefined,
      ask,
      lateAt,
      far,
      task: isOpenTask(mail) || undefined,
    };
  }
}

function sessionRecord({ scope, session, leftAt, grace }: Member): SessionRecord {
  return { type: "session", scope: scope.id, session, leftAt: grace?.returning ? undefined : leftAt };
}
