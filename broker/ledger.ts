import { BROKER, gistOf, sizeOf } from "../protocol/messages.ts";
import type { Message } from "../protocol/schemas/message.ts";
import type { Session, SessionRef } from "../protocol/schemas/session.ts";
import { fingerprint } from "../util/fingerprint.ts";
import type { Clock } from "./clock.ts";
import type { Events } from "./events.ts";
import type { TaskRecord } from "./journal/records.ts";
import {
  type IndexedMail,
  type JournalRecord,
  type MailRecord,
  type SessionRecord,
  standingOf,
  type UpdateRecord,
} from "./journal/records.ts";
import type { Place, Snapshot, Store } from "./journal/store.ts";
import { LiveMailBetween } from "./mail/live-mail.ts";
import { AddressBook } from "./sessions/address-book.ts";
import { isAwaited, type LiveMail, type Member, Scope } from "./sessions/members.ts";
import { EndedTasks } from "./tasks/ended-tasks.ts";

const LONGEST_KEPT_BYTES = 4096;

export type Change = Omit<UpdateRecord, "type" | "scope" | "at" | "from" | "id">;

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
  readonly endedTasks = new EndedTasks();
  private lastPosition = 0;

  constructor(
    private readonly store: Store,
    private readonly clock: Clock,
    private readonly events: Events,
  ) {}

  /** Call once, when the add-ons are listening. */
  load(): void {
    this.store.replay((record, place) => this.apply(record, place));
  }

  /** Adds the session, or replaces what is known about it. */
  put(scope: Scope, session: Session): Member {
    const member = scope.put(session);
    this.events.emit("memberPut", member);
    return member;
  }

  forget(member: Member): void {
    member.scope.forget(member);
    this.events.emit("memberForgotten", member);
  }

  /** The scope that a client or another machine means by `id`: one whose id looks the same, however it is composed. */
  scopeLike(id: string): Scope | undefined {
    const composed = id.normalize("NFC");
    return this.scopes.get(id) ?? [...this.scopes.values()].find((scope) => scope.id.normalize("NFC") === composed);
  }

  /** `id` is taken exactly, since a scope's records and files are stored under the spelling that it began with. */
  scope(id: string): Scope {
    const scope = this.scopes.get(id) ?? new Scope(id);
    this.scopes.set(id, scope);
    return scope;
  }

  *members(): Generator<Member> {
    for (const scope of this.scopes.values()) yield* scope.all();
  }

  get connectedCount(): number {
    return [...this.members()].filter(({ outlet }) => outlet).length;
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

  /** Its loss would only have one more message taken for the late result. */
  noteLateResult(task: TaskRecord, resultId: string): void {
    const record = { ...task, resultId, awaitsLateResult: undefined };
    this.store.defer(record);
    this.endedTasks.put(record);
  }

  /** Never throws: on a full disk a session can still join and read its mail. */
  saveSession(member: Member): void {
    this.store.defer(sessionRecord(member));
  }

  /** The least that rebuilds the present state. */
  snapshot(): Snapshot {
    const sessions = [...this.members()].map((member) => ({
      ...sessionRecord(member),
      sent: [...member.recentSends.values()],
      book: member.book.stored,
      lastMailAt: member.latest?.at,
    }));
    const others: JournalRecord[] = this.endedTasks.all;
    this.events.emit("compacting", others);
    return { mail: () => liveRecords(this.mail), sessions, others };
  }

  private updateRecord({ from, id }: LiveMail, change: Change): UpdateRecord {
    return { type: "update", scope: from.scope.id, at: this.clock.now(), from: from.session.id, id, ...change };
  }

  private apply(record: JournalRecord | IndexedMail, place: Place): void {
    if (record.type === "mail") this.applyMail(record, place);
    else if (record.type === "live") this.applyLive(record, place);
    else if (record.type === "update") this.applyUpdate(record);
    else if (record.type === "session") this.applySession(record);
    else if (record.type === "task") this.endedTasks.put(record);
    else this.events.emit("otherRecord", record);
  }

  /** Mail can name a session before its own record comes, or after that record was damaged. */
  private memberFor(scope: Scope, known: SessionRef | Session, at: number): Member {
    const existing = scope.party(known.id);
    if (existing) return existing;
    const member = this.put(scope, { model: "", pid: 0, startedAt: at, lastActivity: at, ...known });
    member.leftAt = at;
    return member;
  }

  private applySession({ scope, session, leftAt, sent, book, lastMailAt, launch }: SessionRecord): void {
    const member = this.put(this.scope(scope), session);
    member.leftAt = leftAt;
    member.launch = launch;
    if (lastMailAt) member.latest = { at: lastMailAt };
    if (book) member.book = new AddressBook(book);
    if (sent) member.recentSends.clear();
    for (const each of sent ?? []) member.recentSends.set(each.id, each);
  }

  private applyMail(record: MailRecord, place: Place, bytes = sizeOf(record.message)): LiveMail {
    const { scope, at, from, to, message, address } = record;
    const standing = standingOf(record);
    const mail = this.applyLive({ type: "live", scope, from, to, id: message.id, at, bytes, standing }, place);
    if (record.task || mail.to.isPerson) mail.gist = gistOf(record);
    mail.from.recentSends.set(mail.id, {
      id: mail.id,
      to: to.id,
      state: mail.state,
      fingerprint: fingerprintOf(message),
    });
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

  private applyLive(record: IndexedMail, place: Place): LiveMail {
    const scope = this.scope(record.scope);
    const [from, to] = [this.memberFor(scope, record.from, record.at), this.memberFor(scope, record.to, record.at)];
    const { leadId } = record.standing;
    const lead = leadId === undefined ? from : this.memberFor(scope, { id: leadId, cwd: "" }, record.at);
    const mail = new LiveMailBetween(record, from, to, lead, place, ++this.lastPosition);
    this.mail.add(mail);
    from.outgoing.set(mail.id, mail);
    to.incoming.set(mail.key, mail);
    to.countUnread(mail, 1);
    if (mail.ask) from.asks.add(mail);
    if (mail.isOpenTask) for (const party of [lead, to]) party.setTask(mail, true);
    this.events.emit("mailAdded", mail);
    return mail;
  }

  /** Changes the mail, and then each list that it is on. */
  private applyUpdate(update: UpdateRecord): void {
    const mail = this.scope(update.scope).party(update.from)?.outgoing.get(update.id);
    if (!mail) return;
    const { from, to, lead, isOpenTask: wasTask } = mail;
    const wasAwaited = isAwaited(mail);
    const heir = update.to && this.memberFor(from.scope, update.to, update.at);
    if (heir || update.state) to.countUnread(mail, -1);
    mail.apply(update, heir, update.lead && this.memberFor(from.scope, update.lead, update.at));
    if (heir || update.state) mail.to.countUnread(mail, 1);
    if (heir) {
      to.incoming.delete(mail.key);
      heir.incoming.set(mail.key, mail);
    }
    const sent = from.recentSends.get(mail.id);
    if (sent) Object.assign(sent, { to: mail.to.session.id, state: update.state ?? sent.state });
    if (!mail.ask) from.asks.delete(mail);
    if (wasAwaited && !isAwaited(mail)) lead.releasedAt = update.at;
    for (const party of wasTask ? new Set([lead, to, mail.lead, mail.to]) : [])
      party.setTask(mail, mail.isOpenTask && (party === mail.lead || party === mail.to));
    if (wasTask && !mail.isOpenTask) this.endedTasks.put(taskRecord(mail, update));
    if (!mail.ask && !mail.isOpenTask && !mail.isUnread) this.remove(mail);
    this.events.emit("mailChanged", mail, update.ask ? "asker" : "recipient");
  }

  private remove(mail: LiveMail): void {
    this.mail.delete(mail);
    this.store.release(mail.place);
    mail.from.outgoing.delete(mail.id);
    mail.to.incoming.delete(mail.key);
    mail.to.backlog.delete(mail);
    this.events.emit("mailEnded", mail);
  }
}

function* liveRecords(live: Iterable<LiveMail>): Generator<IndexedMail & { place: Place }> {
  for (const { from, to, id, at, bytes, standing, place } of live)
    yield { type: "live", scope: from.scope.id, from: from.session, to: to.session, id, at, bytes, standing, place };
}

function sessionRecord({ scope, session, leftAt, grace, launch }: Member): SessionRecord {
  return { type: "session", scope: scope.id, session, leftAt: grace?.returning ? undefined : leftAt, launch };
}

function taskRecord({ id, lead, to }: LiveMail, update: UpdateRecord): TaskRecord {
  const { scope, at, state, resultId, awaitsLateResult } = update;
  const outcome = update.outcome ?? (state === "expired" || state === "unconfirmed" ? "expired" : "cancelled");
  return { type: "task", scope, id, at, from: lead.session.id, to: to.session.id, outcome, resultId, awaitsLateResult };
}
