import type { FarAsk, FarFrame, FarStatus } from "../../protocol/far-frames.ts";
import type { Message } from "../../protocol/schemas/message.ts";
import type { Connection } from "../connection.ts";
import type { Hub } from "../hub.ts";
import { writeOff } from "../mail/delivery.ts";
import type { LiveMail, Member } from "../sessions/members.ts";
import { FarAnswers } from "./far-answers.ts";
import { awaitedBy, describeFor, needsFor, ownMembers } from "./far-sessions.ts";
import type { Machine } from "./machine.ts";
import type { Machines } from "./machines.ts";
import { isBeingWithdrawn } from "./withdrawal.ts";

/** How long news that nobody waits for is held, to go with other news. A session at work changes several times a second. */
const GATHER_MS = { mail: 5, presence: 250 };

/**
 * Tells another machine what it should know, as fast as the link takes it. It keeps only which things have changed, and
 * says how they stand when there is room, so a slow link costs no memory.
 */
export class Outflow {
  readonly answers: FarAnswers;
  /** The other broker is running. Otherwise the carrier holds what is said, so only what will still matter is. */
  private isThere = false;
  private readonly sessions = new Set<Member>();
  private readonly statuses = new Map<number, LiveMail | FarStatus>();
  private readonly asks = new Set<LiveMail>();
  private owesSummary = false;
  private owesAllAsks = false;
  /** The mail still to be sent, in order, with the text of what is new. Undefined until it is known where to begin. */
  private unsent: Map<LiveMail, Message | undefined> | undefined;
  /** The last unread message that has been sent or passed over. */
  private previous = 0;
  private timer: { ms: number; cancel(): void } | undefined;

  constructor(
    private readonly hub: Hub,
    private readonly machines: Machines,
    private readonly machine: Machine,
    private readonly connection: Connection,
  ) {
    this.answers = new FarAnswers(hub.clock, (frame) => this.say(frame));
  }

  /** Says everything again. */
  begin(run: number, isThere: boolean): void {
    const { machine } = this;
    this.isThere = isThere;
    this.sessions.clear();
    this.asks.clear();
    this.say({ type: "link_begin", run, isThere });
    this.askForSummary();
    // If it is there, it will say how much it has.
    this.unsent = undefined;
    if (!isThere) this.sendAbove(machine.confirmed);
    this.summarise();
  }

  askForSummary(): void {
    this.say({ type: "begin", journal: this.hub.store.id });
  }

  /** Sends the mail that the other machine lacks, and how the asks that it has stand. */
  sendAbove(taken: number): void {
    const unread = [...this.machine.outgoing].filter(([, mail]) => mail.isUnread);
    this.previous = unread.findLast(([number]) => number <= taken)?.[0] ?? 0;
    this.unsent = new Map(unread.flatMap(([number, mail]) => (number > taken ? [[mail, undefined]] : [])));
    this.owesAllAsks = true;
    this.connection.flushSoon();
  }

  /** Says who is here, and how all of its mail stands. */
  summarise(): void {
    this.owesSummary = true;
    this.connection.flushSoon();
  }

  mailChanged(mail: LiveMail, message?: Message): void {
    const { standing, from, state, ask, whyUnanswered, isOffered } = mail;
    const { far } = standing;
    if (from.machine) {
      if (far?.journal === this.machine.journal) this.statuses.set(far.number, mail);
      // A sender waits for word that its message has arrived, but an asker only for the answer.
      const isAwaited = ask ? ask === "late" || whyUnanswered !== undefined : state !== "queued";
      this.writeWithin(isAwaited ? 0 : GATHER_MS.mail);
    } else if (isOffered) {
      this.asks.add(mail);
      this.writeWithin(GATHER_MS.mail);
    } else {
      if (!this.unsent?.has(mail)) this.unsent?.set(mail, this.connection.congested ? undefined : message);
      this.writeWithin(0);
    }
  }

  /** For a message that was not stored. */
  report(status: FarStatus): void {
    this.statuses.set(status.number, status);
    this.connection.flushSoon();
  }

  sayStop(member: Member, by: string, leadId: string | undefined): void {
    this.say({ type: "stop", scope: member.scope.id, to: this.idThere(member), by, leadId });
  }

  sessionChanged(member: Member, isUrgent: boolean): void {
    if (!this.isThere) return;
    this.sessions.add(member);
    this.writeWithin(isUrgent ? 0 : GATHER_MS.presence);
  }

  /** Call before each write to the connection. */
  pump(): void {
    const { hub, machine, connection } = this;
    if (connection.congested) return;
    this.close();
    const isWhole = (this.owesSummary && this.isThere) || undefined;
    if (isWhole || this.sessions.size > 0) {
      const members = isWhole ? ownMembers(hub) : [...this.sessions];
      const sessions = members.map((member) => ({
        ...describeFor(hub, machine, member),
        lastWords: member.lastWords?.text,
        awaits: awaitedBy(member),
        ...needsFor(hub, machine, member),
        holds:
          member.state?.kind === "working"
            ? undefined
            : member.heldTasks.filter(({ from }) => from.machine === machine).map(({ id }) => id),
      }));
      this.say({ type: "sessions", sessions, isWhole });
      this.sessions.clear();
    }
    if (this.owesSummary || this.statuses.size > 0) this.sayStatuses();
    if (!this.unsent) return;
    for (const [mail, message] of this.unsent) {
      if (connection.congested) return;
      this.unsent.delete(mail);
      if (mail.isUnread) this.sayMail(mail, message);
    }
    // After the mail, since an answer or a withdrawal in it closes its ask with fewer words.
    if (this.owesAllAsks || this.asks.size > 0) this.sayAsks();
  }

  close(): void {
    this.timer?.cancel();
    this.timer = undefined;
  }

  private writeWithin(ms: number): void {
    if (ms === 0) this.connection.flushSoon();
    else if (ms < (this.timer?.ms ?? Number.POSITIVE_INFINITY)) {
      this.timer?.cancel();
      this.timer = { ms, cancel: this.hub.clock.after(ms, () => this.connection.flushSoon()) };
    }
  }

  private sayStatuses(): void {
    const { machine, owesSummary } = this;
    const { journal, taken, incoming, ended } = machine;
    const all = (): (LiveMail | FarStatus)[] => [
      ...[...incoming.values()].filter(({ standing }) => standing.far?.journal === journal),
      ...ended.values(),
    ];
    const mail = (owesSummary ? all() : [...this.statuses.values()]).map(statusOf);
    this.say({ type: "status", journal, mail, taken: owesSummary ? taken : undefined });
    this.owesSummary = false;
    this.statuses.clear();
  }

  private sayAsks(): void {
    const { hub, machine, owesAllAsks } = this;
    const asks = (owesAllAsks ? [...machine.outgoing.values()].filter(({ ask }) => ask) : [...this.asks]).map(askOf);
    this.say({
      type: "asks",
      journal: hub.store.id,
      asks,
      upTo: owesAllAsks ? this.machines.lastNumber : undefined,
    });
    this.owesAllAsks = false;
    this.asks.clear();
  }

  private sayMail(mail: LiveMail, fresh: Message | undefined): void {
    const { hub, machine } = this;
    const message = fresh ?? hub.store.read(mail.place)?.message;
    if (!message) {
      writeOff(hub, mail);
      return;
    }
    const fields = {
      type: "mail",
      journal: hub.store.id,
      ...askOf(mail),
      after: this.previous,
      oldest: machine.outgoing.keys().next().value ?? 0,
      from: describeFor(hub, machine, mail.from),
      to: this.idThere(mail.to),
      ageMs: Math.max(0, hub.clock.now() - mail.at),
      withdraws: mail.standing.far?.withdraws,
    } as const;
    this.previous = fields.number;
    mail.markOffered();
    this.say({ ...fields, message: isBeingWithdrawn(mail) ? undefined : message });
  }

  idThere({ session }: Member): string {
    return session.id.slice(0, -this.machine.name.length - 1);
  }

  say(frame: FarFrame): void {
    this.connection.push(frame);
  }
}

function askOf({ standing, ask, isBlocking }: LiveMail): FarAsk {
  return { number: standing.far?.number ?? 0, ask, blocking: (ask && isBlocking) || undefined };
}

function statusOf(known: LiveMail | FarStatus): FarStatus {
  if (!("key" in known)) return known;
  const { standing, state, isBegun, whyUnanswered, ask, to } = known;
  const hasLeft = (ask && (known.hasTargetLeft || (!to.outlet && !to.grace))) || undefined;
  return { number: standing.far?.number ?? 0, state, begun: isBegun || undefined, stall: whyUnanswered, hasLeft };
}
