import { mailKey } from "../../protocol/messages.ts";
import type { AskState, EndState, MessageState } from "../../protocol/schemas/message.ts";
import type { IndexedMail, Standing, UpdateRecord } from "../journal/records.ts";
import type { Place } from "../journal/store.ts";

/** What a restart of the broker forgets. Each client says its part again as it reconnects. */
class Volatile {
  isOffered = false;
  isReceived = false;
  /** Its asker had stopped waiting, and waits again. */
  isResumed = false;
  isBlocking: boolean | undefined;
  isBegunElsewhere = false;
  hasTargetLeft = false;
  excuse: string | undefined;
  whyUnanswered: string | undefined;
}

/**
 * A message that the broker still answers for: it is unread, an open ask or an open task. Its body is in the store.
 * What is durable of it changes only in `apply`, and the rest only in the other methods. `Party` is a session.
 */
export class LiveMailBetween<Party> {
  readonly key: string;
  readonly id: string;
  readonly at: number;
  readonly bytes: number;
  /** The start of its text, once that has been needed. */
  gist: string | undefined;
  /** When its lead was last told that it has paused, and the few times before. */
  pausesToldAt: number[] | undefined;
  private readonly durable: { to: Party; lead: Party; end: EndState | undefined; standing: Standing };
  private readonly volatile = new Volatile();

  constructor(
    record: IndexedMail,
    readonly from: Party,
    to: Party,
    lead: Party,
    readonly place: Place,
    /** Its place in the journal's order, which no clock affects. */
    readonly position: number,
  ) {
    ({ id: this.id, at: this.at, bytes: this.bytes } = record);
    const { standing } = record;
    this.key = mailKey(record.from.id, record.id);
    this.durable = { to, lead, end: standing.read ? "read" : undefined, standing };
    this.markOffered(standing.read === true);
  }

  get to(): Party {
    return this.durable.to;
  }

  /** Who waits for it: its sender, or the one that has inherited it as a task. */
  get lead(): Party {
    return this.durable.lead;
  }

  /** All that a compaction must carry over, beside the message itself. */
  get standing(): Readonly<Standing> {
    return this.durable.standing;
  }

  get state(): MessageState {
    return this.durable.end ?? (this.volatile.isReceived ? "received" : "queued");
  }

  get isUnread(): boolean {
    return this.durable.end === undefined;
  }

  /** Whether its recipient has read it, or has begun to. It is then too late to withdraw. */
  get isTakenUp(): boolean {
    return this.isBegun || !this.isUnread;
  }

  get isBegun(): boolean {
    return this.standing.begun === true || this.volatile.isBegunElsewhere;
  }

  get isOpenTask(): boolean {
    return this.standing.task === true;
  }

  /** Undefined unless it is an open ask. */
  get ask(): AskState | undefined {
    return this.standing.ask && (this.volatile.isResumed ? "waiting" : this.standing.ask);
  }

  /** Its asker can do nothing else for now. */
  get isBlocking(): boolean {
    return this.volatile.isBlocking ?? this.standing.blocking ?? false;
  }

  /** Its recipient has been sent it, and so must be told what becomes of it. */
  get isOffered(): boolean {
    return this.volatile.isOffered;
  }

  /** Its target has left since its asker last waited for it. */
  get hasTargetLeft(): boolean {
    return this.volatile.hasTargetLeft;
  }

  /** What the asked session, or its machine, says of why it cannot answer. */
  get excuse(): string | undefined {
    return this.volatile.excuse;
  }

  /** For an ask from another machine: what that is told of why no answer is coming. */
  get whyUnanswered(): string | undefined {
    return this.volatile.whyUnanswered;
  }

  /** For the ledger alone. `heir` and `newLead` are the sessions that the record hands it to, if any. */
  apply({ at, state, ask, task, begun, lead, pause, userAnswers }: UpdateRecord, heir?: Party, newLead?: Party): void {
    const { durable } = this;
    const { standing } = durable;
    if (heir) {
      standing.begun = undefined;
      this.volatile.isReceived = false;
    }
    if (begun) standing.begun = true;
    if (lead) standing.leadId = lead.id;
    if (pause !== undefined) standing.pause = pause ?? undefined;
    if (userAnswers) standing.userAnswers = userAnswers;
    if (state === "read") standing.read = true;
    if (ask === "closed") standing.ask = undefined;
    if (ask === "late") {
      Object.assign(standing, { ask, lateAt: at, blocking: undefined });
      Object.assign(this.volatile, { isResumed: false, isBlocking: undefined });
    }
    // A task that will never be read is over too.
    if (task === "closed" || (state && state !== "read")) standing.task = undefined;
    durable.to = heir ?? durable.to;
    durable.lead = newLead ?? durable.lead;
    durable.end = state ?? durable.end;
  }

  markOffered(isOffered = true): void {
    this.volatile.isOffered = isOffered;
  }

  markReceived(): void {
    this.volatile.isReceived = this.volatile.isOffered = true;
  }

  /** Its recipient has a new connection, and will be offered it again. */
  markNotReceived(): void {
    this.volatile.isReceived = false;
  }

  /** Another broker has its recipient, and keeps the record of this. */
  markBegunElsewhere(isBegun: boolean): void {
    this.volatile.isBegunElsewhere = isBegun;
  }

  markTargetLeft(): void {
    this.volatile.hasTargetLeft = true;
  }

  setExcuse(excuse: string | undefined): void {
    this.volatile.excuse = excuse;
  }

  setWhyUnanswered(words: string | undefined): void {
    this.volatile.whyUnanswered = words;
  }

  unblock(): void {
    this.volatile.isBlocking = false;
  }

  resumeAsk(isBlocking: boolean): void {
    Object.assign(this.volatile, { isResumed: true, isBlocking, hasTargetLeft: false });
  }
}
