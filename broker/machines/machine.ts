import { CONNECTING, type FarStatus } from "../../protocol/far-frames.ts";
import { LIMITS } from "../../protocol/limits.ts";
import { Latest } from "../../util/latest.ts";
import type { MachineRecord } from "../journal/records.ts";
import type { LiveMail, Member, RemoteBroker } from "../sessions/members.ts";

/** What this broker knows of another machine. The fields of `MachineRecord` are durable, and the rest is found out anew. */
export class Machine implements RemoteBroker {
  /** Undefined if that machine connects to this one. */
  link: string | undefined;
  machineId: string | undefined;
  isRemoved = false;
  outageMs: number | undefined;
  sentUpTo: number | undefined;
  inDoubtUpTo = 0;
  journal = "";
  taken = 0;
  /** The oldest beyond the limit are dropped. It has heard of those, or it would have had no room for so many more. */
  readonly ended = new Latest<number, FarStatus>(LIMITS.mailPerMachine);

  fault: string | undefined = CONNECTING;
  isLost = false;
  /** It is believed when it says that a person typed a message. */
  vouchesByHand = false;
  delayMs: number | undefined;
  /** The highest of this broker's numbers that it is known to have stored. */
  confirmed = 0;
  readonly members = new Set<Member>();
  /** The live mail to it and from it, by number and in order. */
  readonly outgoing = new Map<number, LiveMail>();
  readonly incoming = new Map<number, LiveMail>();

  constructor(
    readonly name: string,
    readonly nextNumber: () => number,
    readonly withdraw: RemoteBroker["withdraw"],
  ) {}

  /** The mail that it has not yet stored. */
  get queued(): LiveMail[] {
    return [...this.outgoing].flatMap(([number, mail]) =>
      number > this.confirmed && mail.state === "queued" ? mail : [],
    );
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

  mayHaveSent(number: number): boolean {
    return number <= (this.sentUpTo ?? number);
  }

  toRecord(sent: number, ended: FarStatus[]): MachineRecord {
    const { name, link, machineId, isRemoved, outageMs, sentUpTo, inDoubtUpTo, journal, taken } = this;
    return {
      type: "machine",
      name,
      link,
      machineId,
      isRemoved,
      outageMs,
      sent,
      sentUpTo,
      inDoubtUpTo,
      journal,
      taken,
      ended,
    };
  }

  apply(record: MachineRecord): void {
    const { link, machineId, isRemoved = false, outageMs, sentUpTo, inDoubtUpTo = 0, journal, taken, ended } = record;
    Object.assign(this, { link, machineId, isRemoved, outageMs, sentUpTo, inDoubtUpTo });
    this.noteTaken(journal, taken);
    for (const status of ended) this.ended.set(status.number, status);
  }
}
