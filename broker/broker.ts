import type { Duplex } from "node:stream";
import { IntercomError } from "../protocol/errors.ts";
import { TIMING } from "../protocol/limits.ts";
import type { Clock } from "./clock.ts";
import { Connection } from "./connection.ts";
import { pump } from "./delivery.ts";
import { awaitReturns, cancelGrace, depart } from "./departure.ts";
import { dispatch, parseFrame } from "./dispatch.ts";
import { register } from "./handlers/register.ts";
import { compactIfBloated, sweep } from "./housekeeping.ts";
import type { Hub } from "./hub.ts";
import { Ledger } from "./ledger.ts";
import type { Peer } from "./peer.ts";
import type { Store } from "./store.ts";

const SWEEP_INTERVAL_MS = 60_000;

export interface BrokerOptions {
  store: Store;
  clock: Clock;
  version: string;
  /** Called once nobody has been registered for a few seconds. */
  onIdle(): void;
}

/** The broker's core. It serves any duplex stream and knows nothing of sockets or processes. */
export class Broker {
  private readonly hub: Hub;
  private readonly peers = new Map<Connection, Peer | undefined>();
  private registered = 0;
  private stopped = false;
  private cancelIdle: () => void;
  private cancelSweep: () => void;

  constructor(private readonly options: BrokerOptions) {
    const { store, clock, version } = options;
    this.hub = { store, clock, version, ledger: new Ledger(store, clock), liveSessions: 0, historyDays: undefined };
    awaitReturns(this.hub);
    sweep(this.hub);
    compactIfBloated(this.hub, false);
    this.cancelIdle = clock.after(TIMING.idleExitMs, options.onIdle);
    this.cancelSweep = this.scheduleSweep();
  }

  accept(stream: Duplex): void {
    const connection: Connection = new Connection(stream, {
      frame: (raw) => this.receive(connection, raw),
      drain: () => this.resume(this.peers.get(connection)),
      close: () => this.release(connection),
    });
    this.peers.set(connection, undefined);
  }

  /** Hangs up on everyone. The journal still has them as connected, so the next broker waits for them. */
  stop(): void {
    this.stopped = true;
    this.cancelIdle();
    this.cancelSweep();
    for (const connection of this.peers.keys()) connection.end();
    this.tidy();
    for (const member of this.hub.ledger.members()) cancelGrace(member);
    this.hub.store.close();
  }

  private receive(connection: Connection, raw: unknown): void | Promise<void> {
    compactIfBloated(this.hub, false);
    const frame = parseFrame(raw);
    const peer = this.peers.get(connection);
    if (frame.type === "health") {
      connection.reply({ type: "health_ok", requestId: frame.requestId, protocol: "pi-intercom", version: 1 });
    } else if (frame.type === "register") {
      if (peer) throw new IntercomError("E_PROTOCOL", 'This connection has already sent "register".');
      this.peers.set(connection, register(this.hub, connection, frame));
      this.registered++;
      this.cancelIdle();
    } else {
      if (!peer) throw new IntercomError("E_PROTOCOL", `"${frame.type}" came before "register". Register first.`);
      return dispatch(this.hub, peer, frame);
    }
  }

  private resume(peer: Peer | undefined): void {
    peer?.releasePresence();
    if (peer) pump(this.hub, peer);
  }

  private release(connection: Connection): void {
    const peer = this.peers.get(connection);
    this.peers.delete(connection);
    if (!peer || this.stopped) return;
    depart(this.hub, peer, "dropped");
    if (--this.registered === 0) this.cancelIdle = this.hub.clock.after(TIMING.idleExitMs, this.options.onIdle);
  }

  private scheduleSweep(): () => void {
    return this.hub.clock.after(SWEEP_INTERVAL_MS, () => {
      sweep(this.hub);
      this.tidy();
      this.cancelSweep = this.scheduleSweep();
    });
  }

  private tidy(): void {
    this.hub.store.prune(this.hub.historyDays);
    compactIfBloated(this.hub, true);
  }
}
