import { errnoOf, IntercomError } from "../../protocol/errors.ts";
import { CONNECTING, FAR_FRAMES, type FarFrames } from "../../protocol/far-frames.ts";
import { type ClientFrame, type ClientFrames, typeIn } from "../../protocol/frames.ts";
import { TIMING } from "../../protocol/limits.ts";
import { displayName } from "../../protocol/names.ts";
import type { LinkReport, MachineReport, Results } from "../../protocol/requests.ts";
import { parse } from "../../protocol/schemas.ts";
import type { Connection } from "../connection.ts";
import type { AddOn, AdoptedConnection, Hub } from "../hub.ts";
import { changeAsk, failAsk } from "../mail/asks.ts";
import { expire } from "../mail/delivery.ts";
import { isForSession, isReachable, type LiveMail, type Member } from "../sessions/members.ts";
import { conflictOf } from "./conflicts.ts";
import { checkCrossing, explainNotFound } from "./crossing.ts";
import { setLeftAt } from "./far-sessions.ts";
import { asks, begin, type FarEnd, mail, sessions, status, stop } from "./inflow.ts";
import type { LinkProcesses } from "./link-processes.ts";
import type { Machine } from "./machine.ts";
import { Machines } from "./machines.ts";
import { Outflow } from "./outflow.ts";

/** How long a request waits for a link that has just been started. */
const SETTLING_MS = 3000;

interface RunningLink {
  fault: string | undefined;
  /** Its login was refused, so it will not try again for a long time. */
  isRefused?: boolean | undefined;
  /** Why it was refused a machine, by that machine's name. */
  passedOver: Map<string, string>;
  stop(): void;
}

/** The broker's side of its links: runs their processes, serves their connections, and notices outages. */
export class Links implements AddOn {
  readonly requests: AddOn["requests"] = {
    links: ({ retry = false }) => this.report(retry),
    unlink: ({ name }) => this.remove(name),
  };
  settling: Promise<void> | undefined;
  private endSettling: (() => void) | undefined;
  private readonly running = new Map<string, RunningLink>();
  private readonly ends = new Map<Connection, FarEnd>();
  private readonly outages = new Map<Machine, () => void>();
  private readonly machines: Machines;

  constructor(
    private readonly hub: Hub,
    private readonly processes?: LinkProcesses,
  ) {
    const machines = new Machines(hub.store, hub.clock, hub.events);
    this.machines = machines;
    hub.events
      .on("registering", ({ login }) => login && processes?.offer(login) && this.retryRefused())
      .on("sessionChanged", (member, isUrgent) => {
        for (const { outflow } of this.ends.values()) outflow.sessionChanged(member, isUrgent);
      })
      .on("stopping", (member, by) => member.machine && this.stopSession(member, by))
      .on("notFound", (to, remarks) => remarks.push(...explainNotFound(machines, to)))
      .on("accepting", ({ to, message }) => {
        if (to.machine) checkCrossing(machines.named(to.machine.name), to.session, message);
      })
      .on("mailPosted", (mail, message) => this.outflowFor(mail)?.mailChanged(mail, message))
      // What a far recipient has done, its own machine knows.
      .on(
        "mailChanged",
        (mail, by) => (by === "asker" || mail.from.machine) && this.outflowFor(mail)?.mailChanged(mail),
      );
  }

  /** Whether mail is waiting that a link may be about to take. The broker then stays, although nobody is connected. */
  get isBusy(): boolean {
    return this.machines.all.some((machine) => machine.link && !machine.isLost && machine.queued.length > 0);
  }

  start(): void {
    this.machines.refile(this.hub.ledger.mail);
    for (const machine of this.machines.all) {
      if (!machine.isRemoved)
        this.setFault(machine, machine.link ? CONNECTING : "it has not connected to this machine");
      this.rest(machine);
    }
    this.reload();
  }

  stop(): void {
    for (const link of this.running.values()) link.stop();
    for (const cancel of this.outages.values()) cancel();
    for (const { outflow } of this.ends.values()) outflow.close();
    this.ends.clear();
    this.endSettling?.();
  }

  adopt(connection: Connection, frame: ClientFrame): AdoptedConnection | undefined {
    if (frame.type !== "link") return undefined;
    const end = this.attach(connection, frame);
    return {
      receive: (raw) => {
        // A frame of a type that this version does not know is passed over.
        const type = typeIn(FAR_FRAMES, raw);
        return type && this.handle(end, type, parse(FAR_FRAMES[type], raw, "E_PROTOCOL", type));
      },
      beforeWrite: () => this.ends.get(connection)?.outflow.pump(),
      close: () => this.detach(connection),
    };
  }

  private endOf(machine: Member["machine"]): FarEnd | undefined {
    return [...this.ends.values()].find((each) => each.machine === machine);
  }

  private outflowFor({ standing, from, to }: LiveMail): Outflow | undefined {
    return standing.far && this.endOf(to.machine ?? from.machine)?.outflow;
  }

  private stopSession(member: Member, by: string): void {
    const { machine, session } = member;
    const end = machine?.fault === undefined && this.endOf(machine);
    const refusal = `${displayName(session)} cannot be stopped, as the link is down (${machine?.fault}).`;
    if (!end) throw new IntercomError("E_LINK_DOWN", refusal);
    end.outflow.sayStop(member, by);
  }

  private async report(retries: boolean): Promise<LinkReport[]> {
    this.reload();
    if (retries) this.retryRefused();
    await this.settling;
    const machines = this.machines.all.filter(({ isRemoved }) => !isRemoved);
    const outbound = [...this.running].map(([name, { fault, passedOver }]) => ({
      name,
      isInbound: false,
      fault,
      machines: machines.filter(({ link }) => link === name).map(reportOf),
      passedOver: passedOver.size > 0 ? [...passedOver.values()] : undefined,
    }));
    const inbound = machines
      .filter(({ link }) => link === undefined)
      .map((machine) => ({ name: machine.name, isInbound: true, fault: machine.fault, machines: [reportOf(machine)] }));
    return [...outbound, ...inbound];
  }

  private remove(name: string): Results["unlink"] {
    const machines = this.machines.all.filter(
      (machine) => (machine.link === name || (machine.name === name && !this.running.has(name))) && !machine.isRemoved,
    );
    const abandoned = machines.reduce((sum, machine) => sum + this.abandon(machine), 0);
    this.reload();
    return { abandoned };
  }

  /** Makes `connection` the one to a machine. Throws `E_LINK` if that name is another machine's, or another link's. */
  private attach(connection: Connection, frame: ClientFrames["link"]): FarEnd {
    const { hub, machines } = this;
    const { machine: name, link, outageMs, byHand = false } = frame;
    const { passedOver } = this.running.get(link ?? "") ?? {};
    const conflict = conflictOf(frame, this.machines.all);
    if (conflict) {
      passedOver?.set(name, conflict);
      throw new IntercomError("E_LINK", conflict);
    }
    passedOver?.delete(name);
    const machine = this.machines.named(name);
    const machineId = frame.machineId ?? (machine.link === link ? machine.machineId : undefined);
    machine.vouchesByHand = byHand;
    this.hangUpOn(machine);
    this.machines.save(machine, { link, machineId, outageMs, isRemoved: false, sentUpTo: undefined });
    this.setFault(machine, CONNECTING);
    const end = { hub, machines, machine, outflow: new Outflow(hub, machines, machine, connection) };
    this.ends.set(connection, end);
    connection.push({ type: "link_accepted" });
    return end;
  }

  private detach(connection: Connection): void {
    const end = this.ends.get(connection);
    if (!end) return;
    this.ends.delete(connection);
    end.outflow.close();
    this.setFault(end.machine, this.running.get(end.machine.link ?? "")?.fault ?? "the connection was lost");
    this.rest(end.machine);
  }

  /** Records that nothing more is leaving, so that after a restart newer mail is still known not to have. */
  private rest(machine: Machine): void {
    if (machine.sentUpTo === undefined)
      unlessDiskIsFull(() => this.machines.save(machine, { sentUpTo: this.machines.lastNumber }));
  }

  private handle<T extends keyof FarFrames>(end: FarEnd, type: T, frame: FarFrames[T]): void | Promise<void> {
    const handlers: { [K in keyof FarFrames]: (end: FarEnd, frame: FarFrames[K]) => void | Promise<void> } = {
      link_accepted: () => undefined,
      link_begin: (_, { run, isThere }) => this.begin(end, run, isThere),
      link_state: ({ machine, outflow }, { fault, delayMs, gone }) => {
        // One that has never had an id keeps its mail on another server, which may only be cut off.
        const isUnlisted = gone === "unlisted" && machine.machineId && machine.outgoing.size === 0;
        if (gone === "said" || isUnlisted) return void this.abandon(machine);
        // What it said while it counted as lost was not taken as current.
        if (machine.isLost && fault === undefined) outflow.askForSummary();
        this.setFault(Object.assign(machine, { delayMs }), fault);
      },
      begin,
      sessions,
      mail,
      asks,
      status,
      stop,
    };
    return handlers[type](end, frame);
  }

  private begin({ machine, outflow }: FarEnd, run: number, isThere: boolean): void {
    // What it is about to say counts as current, although the tunnel is not up until that has been heard.
    if (isThere && machine.isLost) {
      this.endOutage(machine);
      this.setFault(machine, machine.fault);
    }
    outflow.begin(run, isThere);
  }

  private endOutage(machine: Machine): void {
    this.outages.get(machine)?.();
    this.outages.delete(machine);
    machine.isLost = false;
  }

  private hangUpOn(machine: Machine): void {
    for (const [connection, end] of this.ends) if (end.machine === machine) connection.end();
  }

  /** Brings the running links into line with their files. */
  private reload(): void {
    const names = this.processes?.configured() ?? [];
    for (const [name, link] of this.running) {
      if (names.includes(name)) continue;
      link.stop();
      this.running.delete(name);
    }
    // Its file was deleted by hand, or a removal was cut short.
    for (const machine of this.machines.all) {
      if (this.processes && machine.link && !machine.isRemoved && !names.includes(machine.link))
        unlessDiskIsFull(() => this.abandon(machine));
    }
    for (const name of names.filter((each) => !this.running.has(each))) this.run(name);
  }

  private retryRefused(): void {
    for (const [name, { isRefused }] of this.running) if (isRefused) this.run(name);
  }

  private run(name: string): void {
    const link: RunningLink = { fault: CONNECTING, passedOver: new Map(), stop: () => undefined };
    const reached = (): Machine[] => this.machines.all.filter((each) => each.link === name && !each.isRemoved);
    this.running.get(name)?.stop();
    this.running.set(name, link);
    this.settling ??= new Promise((resolve) => {
      const end = (): void => {
        cancel();
        this.settling = this.endSettling = undefined;
        resolve();
      };
      const cancel = this.hub.clock.after(SETTLING_MS, end);
      this.endSettling = end;
    });
    link.stop = (this.processes as LinkProcesses).run(name, {
      machines: () => reached().map((machine) => machine.name),
      onState: (fault, isRefused) => {
        Object.assign(link, { fault, isRefused });
        if (fault !== undefined) for (const machine of reached()) this.setFault(machine, fault);
        if ([...this.running.values()].every((each) => each.fault !== CONNECTING)) this.endSettling?.();
      },
    });
  }

  private setFault(machine: Machine, fault: string | undefined): void {
    // While it tries again, the last reason is still the best.
    if (fault !== CONNECTING || machine.fault === undefined) machine.fault = fault;
    if (fault === undefined) this.endOutage(machine);
    else if (!this.outages.has(machine)) {
      const cancel = this.hub.clock.after(machine.outageMs ?? TIMING.outageMs, () => this.lose(machine));
      this.outages.set(machine, cancel);
    }
  }

  /** Its sessions count as away from now on, and nobody waits across the link any more. Its mail stays. */
  private lose(machine: Machine): void {
    const { hub } = this;
    machine.isLost = true;
    for (const member of machine.members) if (isReachable(member)) setLeftAt(hub, member, hub.clock.now());
    for (const each of machine.outgoing.values()) failAsk(hub, each);
    for (const each of machine.incoming.values()) if (each.ask === "waiting") changeAsk(hub, each, { ask: "late" });
  }

  /** Returns how many messages were unread. */
  private abandon(machine: Machine): number {
    const { hub } = this;
    this.machines.save(machine, { isRemoved: true });
    this.hangUpOn(machine);
    this.endOutage(machine);
    machine.fault = "its link was removed";
    this.lose(machine);
    const unread = [...machine.outgoing.values()].filter(({ isUnread }) => isUnread);
    for (const each of unread) expire(hub, each, `the link to ${machine.name} was removed`);
    return unread.filter(isForSession).length;
  }
}

/** For what will be tried again at the next start or request. */
function unlessDiskIsFull(work: () => unknown): void {
  try {
    work();
  } catch (error) {
    if (errnoOf(error) !== "E_STORAGE") throw error;
  }
}

function reportOf({ name, fault, delayMs, members, queued }: Machine): MachineReport {
  return { name, fault, delayMs, sessions: [...members].filter(isReachable).length, queued: queued.length };
}
