import { CONNECTING, type FarStatus } from "../../protocol/far-frames.ts";
import type { Message } from "../../protocol/schemas.ts";
import type { MachineRecord } from "../journal/records.ts";
import type { Mail, Member, Whereabouts } from "../member.ts";

/** What this broker knows of another machine. The fields of its record are durable, and the rest is found out anew. */
export class Machine implements Whereabouts {
  /** Undefined if that machine connects to this one. */
  link: string | undefined;
  machineId: string | undefined;
  isRemoved = false;
  outageMs: number | undefined;
  journal = "";
  taken = 0;
  readonly ended = new Map<number, FarStatus>();

  fault: string | undefined = CONNECTING;
  isLost = false;
  delayMs: number | undefined;
  /** The highest of this broker's numbers that it is known to have stored. */
  confirmed = 0;
  /** Messages up to this number may have been read by a broker there whose journal is gone. */
  inDoubtUpTo = 0;
  readonly members = new Set<Member>();
  /** The live mail to it and from it, by number and in order. */
  readonly outgoing = new Map<number, Mail>();
  readonly incoming = new Map<number, Mail>();
  /** Set while a link process serves it. */
  onNews: Whereabouts["tellOf"] | undefined;
  /** By number: called when that message to it has ended. */
  readonly onEnded = new Map<number, () => void>();

  constructor(readonly name: string) {}

  /** The mail that it has not yet stored. */
  get queued(): Mail[] {
    return [...this.outgoing].flatMap(([number, mail]) =>
      number > this.confirmed && mail.state === "queued" ? mail : [],
    );
  }

  tellOf(mail: Mail, message?: Message): void {
    this.onNews?.(mail, message);
  }

  /** Notes that its message with this number has been stored or refused. A new journal there numbers afresh. */
  noteTaken(journal: string, number: number): void {
    if (journal !== this.journal) {
      this.taken = 0;
      this.ended.clear();
    }
    this.journal = journal;
    this.taken = Math.max(this.taken, number);
  }

  toRecord(sent: number, ended: FarStatus[]): MachineRecord {
    const { name, link, machineId, isRemoved, outageMs, journal, taken } = this;
    return { type: "machine", name, link, machineId, isRemoved, outageMs, sent, journal, taken, ended };
  }

  apply({ link, machineId, isRemoved = false, outageMs, journal, taken, ended }: MachineRecord): void {
    Object.assign(this, { link, machineId, isRemoved, outageMs });
    this.noteTaken(journal, taken);
    for (const status of ended) this.ended.set(status.number, status);
  }
}
