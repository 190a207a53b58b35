import { EventEmitter } from "node:events";
import type { Duplex } from "node:stream";
import { IntercomError } from "../protocol/errors.ts";
import type { ClientFrame, ClientFrames } from "../protocol/frames.ts";
import { TIMING } from "../protocol/limits.ts";
import type { Build } from "../protocol/requests.ts";
import { oncePerTurn } from "../util/once-per-turn.ts";
import type { Caller } from "./caller.ts";
import type { StateFiles } from "./channels/state-files.ts";
import type { Clock } from "./clock.ts";
import { Connection } from "./connection.ts";
import type { Events } from "./events.ts";
import { dispatch, parseFrame } from "./handlers/dispatch.ts";
import { register } from "./handlers/register.ts";
import { compactIfBloated, keepHouse } from "./housekeeping.ts";
import type { AddOn, AdoptedConnection, Hub } from "./hub.ts";
import type { Store } from "./journal/store.ts";
import { Ledger } from "./ledger.ts";
import { pump } from "./mail/delivery.ts";
import { tellOwedFiles } from "./sessions/changed-files.ts";
import { awaitReturns, cancelGrace, depart } from "./sessions/departure.ts";
import { noteRemovedFolders } from "./sessions/removed-folders.ts";
import { watchForSuspended } from "./sessions/watchdog.ts";
import { tellOfTasks } from "./tasks/lists.ts";
import { Outlooks } from "./waits/outlooks.ts";

const HOUSEKEEPING_MS = 60_000;

export interface BrokerOptions {
  store: Store;
  states: StateFiles;
  clock: Clock;
  build: Build;
  addOns: ((hub: Hub) => AddOn)[];
  /** Called once nobody has been registered for a few seconds. */
  onIdle(): void;
  /** A write has failed, and this broker has stopped without telling anyone of it. A new one can take over the store. */
  onFailedWrite(): void;
}

/** The broker's core. It serves any duplex stream and knows nothing of sockets. */
export class Broker {
  private readonly hub: Hub;
  private readonly outlooks: Outlooks;
  private readonly callers = new Map<Connection, Caller | undefined>();
  private readonly adopted = new Map<Connection, AdoptedConnection>();
  private registered = 0;
  private stopped = false;
  private reported: string[];
  private readonly unflushed = new Set<Connection>();
  private readonly endTurnSoon = oncePerTurn(() => this.endTurn());
  private cancelIdle: () => void;
  private cancelHousekeeping: () => void;

  constructor(private readonly options: BrokerOptions) {
    const { store, states, clock, build } = options;
    const events: Events = new EventEmitter();
    const ledger = new Ledger(store, clock, events);
    this.hub = { store, states, clock, build, events, ledger, addOns: [] };
    this.hub.addOns.push(...options.addOns.map((create) => create(this.hub)));
    ledger.load();
    this.outlooks = new Outlooks(this.hub, this.endTurnSoon);
    awaitReturns(this.hub);
    for (const addOn of this.hub.addOns) addOn.start?.();
    compactIfBloated(this.hub, false);
    this.reported = store.problems();
    this.cancelIdle = this.awaitIdle();
    this.cancelHousekeeping = clock.after(HOUSEKEEPING_MS, () => this.keepHouse());
  }

  accept(stream: Duplex): void {
    const connection: Connection = new Connection(stream, {
      frame: (raw) => this.receive(connection, raw),
      wantsFlush: () => {
        this.unflushed.add(connection);
        this.endTurnSoon();
      },
      beforeWrite: () => this.addNews(connection),
      mayWrite: () => this.commit(),
      drain: () => this.resume(connection),
      close: () => this.release(connection),
    });
    this.callers.set(connection, undefined);
  }

  /** Call every `TIMING.checkMs`. Puts back deleted files, compacts, and tells the clients of new faults in the store or in their peers. */
  check(): void {
    const { store } = this.hub;
    store.verify();
    if (store.isBloated(false)) this.endTurn();
    const problems = store.problems();
    for (const error of problems.filter((problem) => !this.reported.includes(problem))) {
      for (const caller of this.callers.values()) caller?.outlet.notify({ type: "error", error, code: "E_STORAGE" });
    }
    this.reported = problems;
    if (this.stopped) return;
    watchForSuspended(this.hub, this.outlooks.involved);
    noteRemovedFolders(this.hub, this.hub.ledger.members());
  }

  /** Hangs up on everyone. The journal still has them as connected, so the next broker waits for them. */
  stop(): void {
    if (!this.commit()) return;
    this.outlooks.review();
    for (const connection of this.callers.keys()) connection.flush();
    keepHouse(this.hub);
    if (this.commit()) this.halt();
  }

  /** Sends the turn's frames, and only then compacts, so that they are not delayed. */
  private endTurn(): void {
    if (!this.stopped) this.outlooks.review();
    const connections = [...this.unflushed];
    this.unflushed.clear();
    for (const connection of connections) connection.flush();
    if (this.commit()) compactIfBloated(this.hub, false);
  }

  private halt(): void {
    this.stopped = true;
    this.cancelIdle();
    this.cancelHousekeeping();
    this.outlooks.stop();
    for (const addOn of this.hub.addOns) addOn.stop?.();
    for (const connection of this.callers.keys()) connection.end();
    for (const member of this.hub.ledger.members()) cancelGrace(member);
    this.hub.store.close();
  }

  /** Nothing goes out to any client before what it confirms is in the journal. False if nothing may. */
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
    const adopted = this.adopted.get(connection);
    if (adopted) return adopted.receive(raw);
    const frame = parseFrame(raw);
    const caller = this.callers.get(connection);
    if (frame.type === "health") {
      connection.reply({ type: "health_ok", requestId: frame.requestId, protocol: "pi-intercom", version: 1 });
    } else if (caller) return dispatch(this.hub, caller, frame);
    else if (frame.type === "register") this.register(connection, frame);
    else this.handToAddOn(connection, frame);
  }

  private register(connection: Connection, frame: ClientFrames["register"]): void {
    this.adoptHistoryDays(frame.historyDays);
    if (this.stopped) return;
    this.hub.events.emit("registering", frame);
    this.callers.set(connection, register(this.hub, connection, frame));
    this.registered++;
    this.cancelIdle();
  }

  private handToAddOn(connection: Connection, frame: ClientFrame): void {
    const [adopted] = this.hub.addOns.flatMap((addOn) => addOn.adopt?.(connection, frame) ?? []);
    if (!adopted) throw new IntercomError("E_PROTOCOL", `"${frame.type}" came before "register". Register first.`);
    this.adopted.set(connection, adopted);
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
    this.adopted.get(connection)?.beforeWrite();
  }

  private resume(connection: Connection): void {
    const caller = this.callers.get(connection);
    caller?.outlet.releasePresence();
    if (caller?.member) {
      tellOwedFiles(caller.member);
      pump(this.hub, caller.member);
    }
    connection.flushSoon();
  }

  private release(connection: Connection): void {
    const caller = this.callers.get(connection);
    this.callers.delete(connection);
    this.adopted.get(connection)?.close();
    this.adopted.delete(connection);
    if (!caller || this.stopped) return;
    depart(this.hub, caller, "dropped");
    if (--this.registered === 0) this.cancelIdle = this.awaitIdle();
  }

  private awaitIdle(): () => void {
    return this.hub.clock.after(TIMING.idleExitMs, () => {
      if (!this.hub.addOns.some(({ isBusy }) => isBusy) && this.hub.store.verify()) this.options.onIdle();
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
