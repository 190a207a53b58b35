import type { FarAsk, FarFrame, FarStatus } from "../../protocol/far-frames.ts";
import type { Connection } from "../connection.ts";
import { writeOff } from "../delivery.ts";
import { encodeWithMessage } from "../encoding.ts";
import type { Hub } from "../hub.ts";
import { isUnread, type Mail, type Member } from "../member.ts";
import { isBeingWithdrawn } from "../withdrawal.ts";
import { describeFor, ownMembers } from "./far-sessions.ts";
import type { Machine } from "./machine.ts";

/** Changes of status are gathered for this long. A session at work makes several a second. */
const PRESENCE_MS = 250;

/**
 * Tells another machine what it should know, as fast as the link takes it. It keeps only which things have changed, and
 * says how they stand when there is room, so a slow link costs no memory.
 */
export class Outflow {
  /** The other broker is running. Otherwise the carrier holds what is said, so only what will still matter is. */
  private isThere = false;
  private readonly sessions = new Set<Member>();
  private readonly statuses = new Map<number, Mail | FarStatus>();
  private readonly asks = new Set<Mail>();
  private owesSummary = false;
  private owesAllAsks = false;
  /** The mail still to be sent, in order. Undefined until it is known where to begin. */
  private unsent: Set<Mail> | undefined;
  /** The last unread message that has been sent or passed over. */
  private previous = 0;
  private cancelPresence: (() => void) | undefined;

  constructor(
    private readonly hub: Hub,
    private readonly machine: Machine,
    private readonly connection: Connection,
  ) {}

  /** Says everything again. */
  begin(run: number, isThere: boolean): void {
    const { hub, machine } = this;
    this.isThere = isThere;
    this.sessions.clear();
    this.asks.clear();
    this.say({ type: "link_begin", run, isThere });
    this.say({ type: "begin", journal: hub.store.id });
    // If it is there, it will say how much it has.
    this.unsent = undefined;
    if (!isThere) this.sendAbove(machine.confirmed);
    this.summarise();
  }

  /** Sends the mail that the other machine lacks, and how the asks that it has stand. */
  sendAbove(taken: number): void {
    const unread = [...this.machine.outgoing].filter(([, { state }]) => isUnread(state));
    this.previous = unread.findLast(([number]) => number <= taken)?.[0] ?? 0;
    this.unsent = new Set(unread.flatMap(([number, mail]) => (number > taken ? mail : [])));
    this.owesAllAsks = true;
    this.connection.flushSoon();
  }

  /** Says who is here, and how all of its mail stands. */
  summarise(): void {
    this.owesSummary = true;
    this.connection.flushSoon();
  }

  mailChanged(mail: Mail): void {
    if (mail.from.machine) {
      if (mail.far?.journal === this.machine.journal) this.statuses.set(mail.far.number, mail);
    } else if (!mail.offered) this.unsent?.add(mail);
    else this.asks.add(mail);
    this.connection.flushSoon();
  }

  /** For a message that was not stored. */
  report(status: FarStatus): void {
    this.statuses.set(status.number, status);
    this.connection.flushSoon();
  }

  sessionChanged(member: Member, isUrgent: boolean): void {
    if (!this.isThere) return;
    this.sessions.add(member);
    if (isUrgent) this.connection.flushSoon();
    else this.cancelPresence ??= this.hub.clock.after(PRESENCE_MS, () => this.connection.flushSoon());
  }

  /** Call before each write to the connection. */
  pump(): void {
    const { hub, machine, connection } = this;
    if (connection.congested) return;
    this.close();
    const isWhole = (this.owesSummary && this.isThere) || undefined;
    if (isWhole || this.sessions.size > 0) {
      const members = isWhole ? ownMembers(hub) : [...this.sessions];
      this.say({ type: "sessions", sessions: members.map((member) => describeFor(hub, machine, member)), isWhole });
      this.sessions.clear();
    }
    if (this.owesSummary || this.statuses.size > 0) this.sayStatuses();
    if (!this.unsent) return;
    for (const mail of this.unsent) {
      if (connection.congested) return;
      this.unsent.delete(mail);
      if (isUnread(mail.state)) this.sayMail(mail);
    }
    // After the mail, since an answer or a withdrawal in it closes its ask with fewer words.
    if (this.owesAllAsks || this.asks.size > 0) this.sayAsks();
  }

  close(): void {
    this.cancelPresence?.();
    this.cancelPresence = undefined;
  }

  private sayStatuses(): void {
    const { hub, machine, owesSummary } = this;
    const { journal, taken, incoming, ended } = machine;
    const all = (): (Mail | FarStatus)[] => [
      ...[...incoming.values()].filter(({ far }) => far?.journal === journal),
      ...ended.values(),
    ];
    const mail = (owesSummary ? all() : [...this.statuses.values()]).map(statusOf);
    // The sender will forget a message that has ended unread, so a crash here must not bring it back.
    if (mail.some(({ state }) => state !== "read" && !isUnread(state))) hub.store.hasten();
    this.say({ type: "status", journal, mail, taken: owesSummary ? taken : undefined });
    this.owesSummary = false;
    this.statuses.clear();
  }

  private sayAsks(): void {
    const { hub, machine, owesAllAsks } = this;
    const asks = (owesAllAsks ? [...machine.outgoing.values()].filter(({ ask }) => ask) : [...this.asks]).map(askOf);
    this.say({ type: "asks", journal: hub.store.id, asks, upTo: owesAllAsks ? hub.ledger.lastNumber : undefined });
    this.owesAllAsks = false;
    this.asks.clear();
  }

  private sayMail(mail: Mail): void {
    const { hub, machine } = this;
    const record = hub.store.read(mail.place);
    if (!record) {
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
      to: mail.to.session.id.slice(0, -machine.name.length - 1),
      ageMs: Math.max(0, hub.clock.now() - mail.at),
      withdraws: mail.far?.withdraws,
    } as const;
    this.previous = fields.number;
    mail.offered = true;
    this.connection.push(isBeingWithdrawn(mail) ? JSON.stringify(fields) : encodeWithMessage(fields, record.message));
  }

  private say(frame: FarFrame): void {
    this.connection.push(JSON.stringify(frame));
  }
}

function askOf({ far, ask, blocking }: Mail): FarAsk {
  return { number: far?.number ?? 0, ask, blocking: (ask && blocking) || undefined };
}

function statusOf(known: Mail | FarStatus): FarStatus {
  if (!("key" in known)) return known;
  const { far, state, begun, stall, ask, to } = known;
  const hasLeft = (ask && !to.peer && !to.grace) || undefined;
  return { number: far?.number ?? 0, state, begun: begun || undefined, stall, hasLeft };
}
