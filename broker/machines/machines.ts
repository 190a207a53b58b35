import type { Clock } from "../clock.ts";
import type { FarTag, MachineRecord } from "../journal/records.ts";
import type { Store } from "../journal/store.ts";
import type { LiveMail } from "../sessions/members.ts";
import { Machine } from "./machine.ts";

/** The ledger's part for other machines: which are known, and the numbers of the mail that passes to and from them. */
export class Machines {
  /** The last that was given to a message for another machine. */
  lastNumber = 0;
  private readonly byName = new Map<string, Machine>();

  constructor(
    private readonly store: Store,
    private readonly clock: Clock,
  ) {}

  get all(): Machine[] {
    return [...this.byName.values()];
  }

  find(name: string): Machine | undefined {
    return this.byName.get(name);
  }

  /** Adds it if it is not known. */
  named(name: string): Machine {
    const machine = this.byName.get(name) ?? new Machine(name);
    this.byName.set(name, machine);
    return machine;
  }

  /**
   * For the next message to another machine. Numbers need only rise. Starting from the time keeps them rising after a
   * power cut has cost the journal its last lines, when the other machine would take a reused number for a repeat.
   */
  nextNumber(): number {
    return Math.max(this.lastNumber + 1, this.clock.now() * 1000);
  }

  /** Throws `E_STORAGE`, having changed nothing. */
  save(machine: Machine, changes: Partial<MachineRecord>): void {
    const record = { ...machine.toRecord(this.lastNumber, []), ...changes };
    this.store.append([record]);
    this.apply(record);
  }

  apply(record: MachineRecord): void {
    this.lastNumber = Math.max(this.lastNumber, record.sent);
    this.named(record.name).apply(record);
  }

  snapshot(): MachineRecord[] {
    return this.all.map((machine) => machine.toRecord(this.lastNumber, [...machine.ended.values()]));
  }

  file(mail: LiveMail, { number, journal }: FarTag): void {
    this.filedWith(mail)?.set(number, mail);
    if (journal === undefined) this.lastNumber = Math.max(this.lastNumber, number);
    else if (mail.from.machine) this.named(mail.from.machine.name).noteTaken(journal, number);
  }

  unfile(mail: LiveMail, { number, journal }: FarTag): void {
    this.filedWith(mail)?.delete(number);
    const origin = mail.from.machine && this.named(mail.from.machine.name);
    if (origin && origin.journal === journal && mail.state !== "read") origin.noteEnded({ number, state: mail.state });
  }

  /** Call after a replay. An index line comes before the lines that say which sessions are far. */
  refile(live: Iterable<LiveMail>): void {
    if (this.byName.size === 0) return;
    for (const { outgoing, incoming } of this.all) for (const filed of [outgoing, incoming]) filed.clear();
    for (const mail of live) {
      if (!mail.far) continue;
      this.filedWith(mail)?.set(mail.far.number, mail);
      if (mail.to.machine) mail.offered = this.named(mail.to.machine.name).mayHaveSent(mail.far.number);
    }
  }

  private filedWith({ from, to }: LiveMail): Map<number, LiveMail> | undefined {
    if (to.machine) return this.named(to.machine.name).outgoing;
    return from.machine && this.named(from.machine.name).incoming;
  }
}
