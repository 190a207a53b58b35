import type { Duplex } from "node:stream";
import type { Build } from "../protocol/build.ts";
import { IntercomError } from "../protocol/errors.ts";
import { TIMING } from "../protocol/limits.ts";
import { oncePerTurn } from "../protocol/once-per-turn.ts";
import { isAlive } from "../protocol/processes.ts";
import type { Caller } from "./caller.ts";
import type { StateFiles } from "./channels/state-files.ts";
import type { Clock } from "./clock.ts";
import { Connection } from "./connection.ts";
import { dispatch, parseFrame } from "./handlers/dispatch.ts";
import { register } from "./handlers/register.ts";
import { compactIfBloated, keepHouse } from "./housekeeping.ts";
import type { Hub } from "./hub.ts";
import type { Store } from "./journal/store.ts";
import { Ledger } from "./ledger.ts";
import type { LinkProcesses } from "./machines/link-processes.ts";
import { Links } from "./machines/links.ts";
import { pump } from "./mail/delivery.ts";
import { tellOfTasks } from "./mail/tasks.ts";
import { suspendedAmong } from "./process/suspended.ts";
import { awaitReturns, cancelGrace, depart } from "./sessions/departure.ts";
import { Watchdog } from "./sessions/watchdog.ts";

const HOUSEKEEPING_MS = 60_000;

export interface BrokerOptions {
  store: Store;
  states: StateFiles;
  clock: Clock;
  build: Build;
  linkProcesses?: LinkProcesses;
  /** Called once nobody has been registered for a few seconds. */
  onIdle(): void;
  /** A write has failed, and this broker has stopped without telling anyone of it. A new one can take over the store. */
  onFailedWrite(): void;
}

/** The broker's core. It serves any duplex stream and knows nothing of sockets or processes. */
export class Broker {
  private readonly hub: Hub;
  private readonly links: Links;
  private readonly watchdog: Watchdog;
  private readonly callers = new Map<Connection, Caller | undefined>();
  private registered = 0;
  private stopped = false;
  private reported: string[];
  /** Two turns on, so that whoever waited for the frames that filled the journal does not wait for this as well. */
  private readonly compactSoon = oncePerTurn(() => setImmediate(() => this.compact()));
  private cancelIdle: () => void;
  private cancelHousekeeping: () => void;

  constructor(private readonly options: BrokerOptions) {
    const { store, states, clock, build } = options;
    const links = new Links(options.linkProcesses);
    this.links = links;
    const ledger = new Ledger(store, clock);
    this.hub = { store, states, clock, build, links, ledger, liveSessions: 0, isAlive, suspendedAmong };
    this.watchdog = new Watchdog(this.hub);
    awaitReturns(this.hub);
    links.start(this.hub);
    compactIfBloated(this.hub, false);
    this.reported = store.problems();
    this.cancelIdle = this.awaitIdle();
    this.cancelHousekeeping = clock.after(HOUSEKEEPING_MS, () => this.keepHouse());
  }

  accept(stream: Duplex): void {
    const connection: Connection = new Connection(stream, {
      frame: (raw) => this.receive(connection, raw),
      beforeWrite: () => this.addNews(connection),
      mayWrite: () => this.commit(),
      drain: () => this.resume(connection),
      close: () => this.release(connection),
    });
    this.callers.set(connection, undefined);
  }

  /** Call every `TIMING.checkMs`. Puts back deleted files, and tells the clients of new faults in the store or in their peers. */
  check(): void {
    const { store } = this.hub;
    store.verify();
    this.compact();
    const problems = store.problems();
    for (const error of problems.filter((problem) => !this.reported.includes(problem))) {
      for (const caller of this.callers.values()) caller?.outlet.notify({ type: "error", error, code: "E_STORAGE" });
    }
    this.reported = problems;
    if (!this.stopped) this.watchdog.check();
  }

  /** Hangs up on everyone. The journal still has them as connected, so the next broker waits for them. */
  stop(): void {
    this.hub.store.hasten();
    if (!this.commit()) return;
    for (const connection of this.callers.keys()) connection.flush();
    keepHouse(this.hub);
    this.hub.store.hasten();
    if (this.commit()) this.halt();
  }

  private compact(): void {
    if (this.stopped || !this.hub.store.isBloated(false)) return;
    for (const connection of this.callers.keys()) connection.flush();
    if (this.commit()) compactIfBloated(this.hub, false);
  }

  private halt(): void {
    this.stopped = true;
    this.cancelIdle();
    this.cancelHousekeeping();
    this.links.stop();
    for (const connection of this.callers.keys()) connection.end();
    for (const member of this.hub.ledger.members()) cancelGrace(member);
    this.hub.store.close();
  }

  /** Nothing goes out to any client before what it speaks of is in the journal. False if nothing may. */
  private commit(): boolean {
    if (this.stopped) return false;
    try {
      this.hub.store.commit();
      return true;
    } catch {
      this.halt();
      this.options.onFailedWrite();
      return false;
    }
  }

  private receive(connection: Connection, raw: unknown): void | Promise<void> {
    if (this.hub.store.isBloated(false)) this.compactSoon();
    if (this.links.serves(connection)) return this.links.receive(connection, raw);
    const frame = parseFrame(raw);
    const caller = this.callers.get(connection);
    if (frame.type === "health") {
      const { requestId } = frame;
      connection.reply({ type: "health_ok", requestId, protocol: "pi-intercom", version: 1 });
    } else if (caller && (frame.type === "register" || frame.type === "link")) {
      throw new IntercomError("E_PROTOCOL", 'This connection has already sent "register".');
    } else if (frame.type === "link") {
      this.links.attach(connection, frame);
    } else if (frame.type === "register") {
      this.adoptHistoryDays(frame.historyDays);
      if (this.stopped) return;
      if (frame.login) this.links.offer(frame.login);
      this.callers.set(connection, register(this.hub, connection, frame));
      this.registered++;
      this.cancelIdle();
    } else {
      if (!caller) throw new IntercomError("E_PROTOCOL", `"${frame.type}" came before "register". Register first.`);
      return dispatch(this.hub, caller, frame);
    }
  }

  /** The first client to say how long history is kept is what lets a new broker delete any. */
  private adoptHistoryDays(days: number | undefined): void {
    const { store } = this.hub;
    if (days === undefined) return;
    const isFirst = store.historyDays === undefined;
    store.historyDays = days;
    if (isFirst) this.keepHouse();
  }

  private addNews(connection: Connection): void {
    const member = this.callers.get(connection)?.member;
    if (member) tellOfTasks(this.hub, member);
    else this.links.pump(connection);
  }

  private resume(connection: Connection): void {
    const caller = this.callers.get(connection);
    caller?.outlet.releasePresence();
    if (caller?.member) pump(this.hub, caller.member);
    connection.flushSoon();
  }

  private release(connection: Connection): void {
    const caller = this.callers.get(connection);
    this.callers.delete(connection);
    this.links.detach(connection);
    if (!caller || this.stopped) return;
    depart(this.hub, caller, "dropped");
    if (--this.registered === 0) this.cancelIdle = this.awaitIdle();
  }

  private awaitIdle(): () => void {
    return this.hub.clock.after(TIMING.idleExitMs, () => {
      if (!this.links.isBusy && this.hub.store.verify()) this.options.onIdle();
      else this.cancelIdle = this.awaitIdle();
    });
  }

  private keepHouse(): void {
    this.cancelHousekeeping();
    if (!this.commit()) return;
    const hasMore = keepHouse(this.hub);
    this.cancelHousekeeping = this.hub.clock.after(hasMore ? 0 : HOUSEKEEPING_MS, () => this.keepHouse());
  }
}
