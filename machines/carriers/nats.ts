// A link through NATS. Each machine reads one JetStream stream, and says in a heartbeat that it is there.

import { setTimeout as sleep } from "node:timers/promises";
import type { JetStreamManager } from "@nats-io/jetstream";
import type { NatsConnection } from "@nats-io/transport-node";
import * as v from "valibot";
import { errnoOf, IntercomError, messageOf } from "../../protocol/errors.ts";
import { RENAME_ADVICE, UPDATE_ADVICE } from "../../protocol/far-frames.ts";
import { fromJson } from "../../protocol/parse.ts";
import { MachineName } from "../../protocol/schemas/fields.ts";
import type { Settings } from "../../system/config.ts";
import { Latest } from "../../util/latest.ts";
import { openBrokerEnd } from "../broker-end.ts";
import { type Identity, identityOf } from "../identity.ts";
import type { NatsLink } from "../link-files.ts";
import { BootId, PULSE } from "../packets.ts";
import { type Carrier, Tunnel } from "../tunnel.ts";
import {
  claimStream,
  connectTo,
  deleteHeld,
  freshConsumer,
  HERE,
  mailSubject,
  managerOf,
  ownerOfStream,
  STREAM_PREFIX,
} from "./nats-server.ts";

/** How long the machines that are there are given to answer a newcomer. */
const ROLL_CALL_MS = 200;
/** Counted in packets: with a limit in bytes, the library stalls for 10 s whenever the next packet does not fit. */
const READ_AHEAD = { max_messages: 32, threshold_messages: 16 };
const MOST_MACHINES = 256;
const OFFLINE = "that machine is not connected to NATS";
const OTHER_VERSION = `its version speaks in a way that this one cannot read. ${UPDATE_ADVICE}`;
const Heartbeat = v.object({
  life: BootId,
  ageMs: v.number(),
  /** From a machine that is not reading yet. Everyone is to answer with a heartbeat. */
  isNew: v.optional(v.boolean()),
  isLeaving: v.optional(v.boolean()),
  /** Its link has been removed. */
  isGone: v.optional(v.boolean()),
});
type Heartbeat = v.InferOutput<typeof Heartbeat>;

export interface NatsOptions {
  settings: Settings;
  name: string;
  /** The machines that this link has reached before. */
  known: string[];
  link: NatsLink;
  onUp(): void;
  stop: AbortSignal;
}

/** Rejects with why the link has ended. Resolves only after `stop`. */
export function runNats(options: NatsOptions): Promise<void> {
  return serve(options).catch((error: unknown) => {
    // The library's own words, such as "timeout", do not say what failed.
    throw error instanceof IntercomError ? error : new Error(`NATS: ${messageOf(error)}`);
  });
}

async function serve(options: NatsOptions): Promise<void> {
  const self = identityOf(options.settings);
  const connection = await connectTo(options.link, self.name);
  const manager = await managerOf(connection);
  // The link may be being removed, and its stream with it.
  if (options.stop.aborted) return;
  const isStreamNew = await claimStream(connection, manager, self);
  await new Promise<void>((resolve, reject) => {
    const tunnels = new NatsTunnels(options, self, connection, manager, isStreamNew, reject);
    void connection
      .closed()
      .then((error) => reject(new Error(`the server hung up${error ? `: ${error.message}` : ""}`)));
    options.stop.addEventListener("abort", () => tunnels.leave().then(resolve, reject));
    tunnels.run().catch(reject);
  });
}

class NatsTunnels {
  /** A machine that the broker refuses gives undefined, and is offered again when it is next heard from. */
  private readonly tunnels = new Map<string, Promise<Tunnel | undefined>>();
  /** The machines that are there, and how many beats each has missed. */
  private readonly present = new Map<string, { bootId: string; missed: number }>();
  /** Machines that have said that they removed their link, or have no stream. If the broker hangs up on one, that is no fault. */
  private readonly gone = new Set<string>();
  private readonly unreadable = new Latest<string, true>(MOST_MACHINES);
  private isReading = false;
  private onSettled: (() => void) | undefined;

  constructor(
    private readonly options: NatsOptions,
    private readonly self: Identity,
    private readonly connection: NatsConnection,
    private readonly manager: JetStreamManager,
    /** The server may then have lost every machine's stream. */
    private readonly isStreamNew: boolean,
    private readonly fail: (error: unknown) => void,
  ) {}

  async run(): Promise<void> {
    const { connection, manager, self } = this;
    connection.subscribe(`${HERE}*`, {
      callback: (error, message) =>
        error ? this.fail(error) : this.hear(message.subject.slice(HERE.length), message.string()),
    });
    this.beat({ isNew: true });
    // First, so that a second machine of this name is found out before it has taken any mail.
    await sleep(ROLL_CALL_MS);
    const consumer = await freshConsumer(manager, self.name);
    const messages = await consumer.consume({
      ...READ_AHEAD,
      abort_on_missing_resource: true,
      expires: 30_000,
      idle_heartbeat: 5000,
    });
    this.isReading = true;
    setInterval(() => this.pulse(), PULSE.everyMs);
    this.beat();
    for (const machine of this.present.keys()) this.meet(machine);
    this.settle().catch(this.fail);
    for await (const message of messages) {
      const tunnel = await this.tunnelTo(message.subject.split(".").at(-1) ?? "");
      await tunnel?.receive(Buffer.from(message.data.buffer, message.data.byteOffset, message.data.length));
      message.ack();
    }
    throw new Error("the server has stopped handing out this machine's mail");
  }

  async leave(): Promise<void> {
    this.beat({ isLeaving: true });
    await this.connection.flush();
  }

  /** Opens a tunnel to every machine that is known or has a stream, and says that the link is up once each has settled. */
  private async settle(): Promise<void> {
    for (const machine of this.options.known) void this.tunnelTo(machine);
    for await (const stream of this.manager.streams.names(mailSubject("*", "*")))
      void this.tunnelTo(stream.slice(STREAM_PREFIX.length));
    const tunnels = await Promise.all(this.tunnels.values());
    this.onSettled = () => {
      if (!tunnels.every((tunnel) => tunnel?.isSettled ?? true)) return;
      this.onSettled = undefined;
      this.options.onUp();
    };
    this.onSettled();
  }

  private beat(more: Partial<Heartbeat> = {}): void {
    const heartbeat: Heartbeat = { life: this.self.bootId, ageMs: Math.round(performance.now()), ...more };
    if (!this.connection.isClosed()) this.connection.publish(HERE + this.self.name, JSON.stringify(heartbeat));
  }

  private pulse(): void {
    if (this.options.stop.aborted) return;
    this.beat();
    for (const [machine, state] of this.present) if (++state.missed > PULSE.mostMissed) this.miss(machine, OFFLINE);
  }

  private hear(machine: string, text: string): void {
    const heartbeat = fromJson(Heartbeat, text);
    if (!heartbeat && !this.present.has(machine) && !this.unreadable.has(machine)) {
      this.unreadable.set(machine, true);
      this.miss(machine, OTHER_VERSION);
    }
    if (!heartbeat || heartbeat.life === this.self.bootId) return;
    const { life: bootId, ageMs, isNew, isLeaving, isGone } = heartbeat;
    if (isNew && this.isReading) this.beat();
    if (machine === this.self.name) {
      const text = `Another machine called "${machine}" is connected to this NATS account. ${RENAME_ADVICE}`;
      if (!isLeaving && ageMs > performance.now()) this.fail(new IntercomError("E_LINK", text));
    } else if (isLeaving) {
      if (isGone) this.gone.add(machine);
      if (isGone || this.present.get(machine)?.bootId === bootId)
        this.miss(machine, OFFLINE, isGone ? "said" : undefined);
    } else if (!isNew && (this.present.size < MOST_MACHINES || this.present.has(machine))) {
      this.present.set(machine, { bootId, missed: 0 });
      if (this.isReading) this.meet(machine);
    }
  }

  private meet(machine: string): void {
    void this.tunnelTo(machine).then((tunnel) => {
      const { bootId } = this.present.get(machine) ?? {};
      if (bootId) tunnel?.meet(bootId);
    });
  }

  private miss(machine: string, fault: string, gone?: "said"): void {
    this.present.delete(machine);
    void this.tunnelTo(machine).then((tunnel) => tunnel?.miss(fault, gone));
  }

  private async tunnelTo(machine: string): Promise<Tunnel | undefined> {
    const isValid = v.is(MachineName, machine) && machine !== this.self.name;
    if (isValid && !this.tunnels.has(machine) && this.tunnels.size < MOST_MACHINES)
      this.tunnels.set(machine, this.open(machine));
    return this.tunnels.get(machine);
  }

  private async open(machine: string): Promise<Tunnel | undefined> {
    const { options, self } = this;
    const owner = await ownerOfStream(this.manager, machine).catch(() => "");
    const end = { machine, link: options.name, machineId: owner || undefined, byHand: options.link.byHand };
    const broker = await openBrokerEnd(options.settings, end).catch((error: unknown) => {
      // Another link reaches that machine.
      if (errnoOf(error) === "E_LINK") this.tunnels.delete(machine);
      else this.fail(error);
    });
    if (!broker) return undefined;
    const tunnel = new Tunnel({
      broker,
      carrier: this.carrierTo(machine),
      bootId: self.bootId,
      onSettled: () => this.onSettled?.(),
      onFailure: (error) => {
        if (!this.gone.has(machine)) this.fail(error);
      },
    });
    broker.on("close", () => {
      this.tunnels.delete(machine);
      this.gone.delete(machine);
    });
    if (this.present.has(machine)) return tunnel;
    if (owner === undefined && !this.isStreamNew) this.gone.add(machine);
    tunnel.miss(OFFLINE, this.gone.has(machine) ? "unlisted" : undefined);
    return tunnel;
  }

  private carrierTo(machine: string): Carrier {
    const { connection, manager, self } = this;
    const [client, subject] = [manager.jetstream(), mailSubject(machine, self.name)];
    let discarded: Promise<unknown> = Promise.resolve();
    return {
      mostBytes: connection.info?.max_payload ?? 0,
      mayLose: true,
      async send(packet) {
        await discarded;
        await client.publish(subject, packet, { retries: 1 }).catch((error: unknown) => {
          // That is how the library puts it when nothing takes the subject.
          if (messageOf(error) !== "jetstream is not enabled") throw error;
          throw new Error(`no stream takes it. If it is gone for good, run "pi-intercom link remove ${machine}"`);
        });
      },
      discard: () => {
        const isAbsent = (): boolean => !this.present.has(machine);
        discarded = discarded.then(() => deleteHeld(manager, machine, self.name, isAbsent)).catch(() => undefined);
      },
    };
  }
}
