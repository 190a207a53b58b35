import type { Hub } from "../hub.ts";
import type { MachineRecord } from "../journal/records.ts";
import type { LiveMail } from "../sessions/members.ts";
import { Machine } from "./machine.ts";
import { withdraw } from "./withdrawal.ts";

/** What is durable of other machines, kept beside the ledger: which are known, and the numbers of the mail that passes to and from them. */
export class Machines {
  /** The last that was given to a message for another machine. */
  lastNumber = 0;
  private readonly byName = new Map<string, Machine>();

  constructor(private readonly hub: Hub) {
    hub.events
      .on("otherRecord", (record) => record.type === "machine" && this.apply(record))
      .on("compacting", (records) =>
        records.push(...this.all.map((each) => each.toRecord(this.lastNumber, [...each.ended.values()]))),
      )
      .on("memberPut", (member) => {
        if (member.session.machine === undefined) return;
        const machine = this.named(member.session.machine);
        machine.members.add(member);
        member.machine = machine;
      })
      .on("memberForgotten", (member) => member.machine && this.named(member.machine.name).members.delete(member))
      .on("mailAdded", (mail) => this.file(mail))
      .on("mailEnded", (mail) => this.unfile(mail));
  }

  get all(): Machine[] {
    return [...this.byName.values()];
  }

  get linked(): Machine[] {
    return this.all.filter(({ isRemoved }) => !isRemoved);
  }

  /** Without a link, those that connect to this machine. */
  reachedBy(link: string | undefined): Machine[] {
    return this.linked.filter((machine) => machine.link === link);
  }

  find(name: string): Machine | undefined {
    return this.byName.get(name);
  }

  /** Adds it if it is not known. */
  named(name: string): Machine {
    const machine =
      this.byName.get(name) ??
      new Machine(
        name,
        () => this.nextNumber(),
        (...what) => withdraw(this.hub, ...what),
      );
    this.byName.set(name, machine);
    return machine;
  }

  /**
   * For the next message to another machine. Numbers need only rise. Starting from the time keeps them rising after a
   * power cut has cost the journal its last lines, when the other machine would take a reused number for a repeat.
   */
  private nextNumber(): number {
    return Math.max(this.lastNumber + 1, this.hub.clock.now() * 1000);
  }

  /** Throws `E_STORAGE`, having changed nothing. */
  save(machine: Machine, changes: Partial<MachineRecord>): void {
    const record = { ...machine.toRecord(this.lastNumber, []), ...changes };
    this.hub.store.append([record]);
    this.apply(record);
  }

  private apply(record: MachineRecord): void {
    this.lastNumber = Math.max(this.lastNumber, record.sent);
    this.named(record.name).apply(record);
  }

  private file(mail: LiveMail): void {
    if (!mail.standing.far) return;
    const { number, journal } = mail.standing.far;
    this.filedWith(mail)?.set(number, mail);
    if (journal === undefined) this.lastNumber = Math.max(this.lastNumber, number);
    else if (mail.from.machine) this.named(mail.from.machine.name).noteTaken(journal, number);
  }

  private unfile(mail: LiveMail): void {
    if (!mail.standing.far) return;
    const { number, journal } = mail.standing.far;
    this.filedWith(mail)?.delete(number);
    const origin = mail.from.machine && this.named(mail.from.machine.name);
    if (origin && origin.journal === journal && mail.state !== "read")
      origin.ended.set(number, { number, state: mail.state });
  }

  /** Call after a replay. An index line comes before the lines that say which sessions are far. */
  refile(live: Iterable<LiveMail>): void {
    for (const { outgoing, incoming } of this.all) for (const filed of [outgoing, incoming]) filed.clear();
    for (const mail of live) {
      const { far } = mail.standing;
      if (!far) continue;
      this.filedWith(mail)?.set(far.number, mail);
      if (mail.to.machine) mail.markOffered(this.named(mail.to.machine.name).mayHaveSent(far.number));
    }
  }

  private filedWith({ from, to }: LiveMail): Map<number, LiveMail> | undefined {
    if (to.machine) return this.named(to.machine.name).outgoing;
    return from.machine && this.named(from.machine.name).incoming;
  }
}
