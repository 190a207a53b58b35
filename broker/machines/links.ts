import { errnoOf, IntercomError } from "../../protocol/errors.ts";
import { CONNECTING, FAR_FRAMES, type FarFrames } from "../../protocol/far-frames.ts";
import { type ClientFrame, type ClientFrames, typeIn } from "../../protocol/frames.ts";
import { displayName } from "../../protocol/names.ts";
import { parse } from "../../protocol/parse.ts";
import type { LinkReport, MachineReport, Results } from "../../protocol/requests.ts";
import type { Paths } from "../../system/paths.ts";
import type { Connection } from "../connection.ts";
import type { AddOn, AdoptedConnection, Hub } from "../hub.ts";
import { expire } from "../mail/delivery.ts";
import { isForSession, isReachable, type LiveMail, type Member } from "../sessions/members.ts";
import { conflictOf } from "./conflicts.ts";
import { checkCrossing, explainNotFound } from "./crossing.ts";
import { answer, asks, begin, type FarEnd, mail, sessions, status, stop } from "./inflow.ts";
import { LinkProcesses } from "./link-processes.ts";
import type { Machine } from "./machine.ts";
import { Machines } from "./machines.ts";
import { Outages } from "./outages.ts";
import { Outflow } from "./outflow.ts";

/** The broker's side of its links: serves their connections, and answers the requests about them. */
export class Links implements AddOn {
  readonly requests: AddOn["requests"] = {
    links: ({ retry = false }) => this.report(retry),
    unlink: ({ name }) => this.remove(name),
  };
  private readonly ends = new Map<Connection, FarEnd>();
  private readonly machines: Machines;
  private readonly outages: Outages;
  private readonly processes: LinkProcesses | undefined;

  /** Without `paths` it starts no process, and only serves the links that connect to it. */
  constructor(
    private readonly hub: Hub,
    paths?: Paths,
  ) {
    const machines = new Machines(hub);
    this.machines = machines;
    this.outages = new Outages(hub);
    this.processes =
      paths &&
      new LinkProcesses(paths, {
        machines: (link) => machines.reachedBy(link).map(({ name }) => name),
        onFault: (link, fault) => {
          for (const machine of machines.reachedBy(link)) this.outages.setFault(machine, fault);
        },
      });
    hub.events
      .on("registering", ({ login }) => login && this.processes?.offer(login))
      .on("sessionChanged", (member, isUrgent) => {
        for (const { outflow } of this.ends.values()) outflow.sessionChanged(member, isUrgent);
      })
      .on(
        "stopping",
        (member, by, leadId) =>
          member.machine && this.outflowTo(member, "cannot be stopped").sayStop(member, by, leadId),
      )
      .on("answeringFar", (member, { messageId, answer }, done) => {
        const outflow = this.outflowTo(member, "cannot be answered");
        outflow.answers.send({ scope: member.scope.id, to: outflow.idThere(member), messageId, answer }, done);
      })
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

  get settling(): Promise<void> | undefined {
    return this.processes?.settling;
  }

  /** Whether mail is waiting that a link may be about to take. The broker then stays, although nobody is connected. */
  get isBusy(): boolean {
    return this.machines.all.some((machine) => machine.link && !machine.isLost && machine.queued.length > 0);
  }

  start(): void {
    this.machines.refile(this.hub.ledger.mail);
    for (const machine of this.machines.all) {
      if (!machine.isRemoved)
        this.outages.setFault(machine, machine.link ? CONNECTING : "it has not connected to this machine");
      this.rest(machine);
    }
    this.reload();
  }

  stop(): void {
    this.processes?.stop();
    this.outages.stop();
    for (const { outflow } of this.ends.values()) outflow.close();
    this.ends.clear();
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

  /** For what is never stored, and so needs the link now. Throws `E_LINK_DOWN` with `refusal` after the session's name. */
  private outflowTo({ machine, session }: Member, refusal: string): Outflow {
    const end = machine?.fault === undefined && this.endOf(machine);
    if (end) return end.outflow;
    throw new IntercomError(
      "E_LINK_DOWN",
      `${displayName(session)} ${refusal}, as the link is down (${machine?.fault}).`,
    );
  }

  private async report(retries: boolean): Promise<LinkReport[]> {
    this.reload();
    if (retries) this.processes?.retryRefused();
    await this.settling;
    const outbound = [...(this.processes?.running ?? [])].map(([name, { fault, passedOver }]) => ({
      name,
      isInbound: false,
      fault,
      machines: this.machines.reachedBy(name).map(reportOf),
      passedOver: passedOver.size > 0 ? [...passedOver.values()] : undefined,
    }));
    const inbound = this.machines
      .reachedBy(undefined)
      .map((machine) => ({ name: machine.name, isInbound: true, fault: machine.fault, machines: [reportOf(machine)] }));
    return [...outbound, ...inbound];
  }

  private remove(name: string): Results["unlink"] {
    const machines = this.machines.linked.filter(
      (machine) => machine.link === name || (machine.name === name && !this.processes?.running.has(name)),
    );
    const abandoned = machines.reduce((sum, machine) => sum + this.abandon(machine), 0);
    this.reload();
    return { abandoned };
  }

  /** Makes `connection` the one to a machine. Throws `E_LINK` if that name is another machine's, or another link's. */
  private attach(connection: Connection, frame: ClientFrames["link"]): FarEnd {
    const { hub, machines } = this;
    const { machine: name, link, outageMs, byHand = false } = frame;
    const { passedOver } = this.processes?.running.get(link ?? "") ?? {};
    const conflict = conflictOf(frame, machines.linked);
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
    this.outages.setFault(machine, CONNECTING);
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
    this.outages.setFault(
      end.machine,
      this.processes?.running.get(end.machine.link ?? "")?.fault ?? "the connection was lost",
    );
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
        this.outages.setFault(Object.assign(machine, { delayMs }), fault);
      },
      begin,
      sessions,
      mail,
      asks,
      status,
      stop,
      answer,
      answered: ({ outflow }, word) => outflow.answers.settle(word),
    };
    return handlers[type](end, frame);
  }

  private begin({ machine, outflow }: FarEnd, run: number, isThere: boolean): void {
    // What it is about to say counts as current, although the tunnel is not up until that has been heard.
    if (isThere && machine.isLost) {
      this.outages.end(machine);
      this.outages.setFault(machine, machine.fault);
    }
    outflow.begin(run, isThere);
  }

  private hangUpOn(machine: Machine): void {
    for (const [connection, end] of this.ends) if (end.machine === machine) connection.end();
  }

  private reload(): void {
    this.processes?.reload();
    // Its file was deleted by hand, or a removal was cut short.
    for (const machine of this.machines.linked) {
      if (machine.link && this.processes?.running.has(machine.link) === false)
        unlessDiskIsFull(() => this.abandon(machine));
    }
  }

  /** Returns how many messages were unread. */
  private abandon(machine: Machine): number {
    const { hub } = this;
    this.machines.save(machine, { isRemoved: true });
    this.hangUpOn(machine);
    this.outages.end(machine);
    machine.fault = "its link was removed";
    this.outages.lose(machine);
    for (const member of machine.members) member.needs = undefined;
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
