import type { BrokerFrame } from "../../protocol/frames.ts";
import type { HistoryFilter } from "../../protocol/requests.ts";
import type { Channel } from "../channels/channel.ts";
import type { Outlet } from "../outlet.ts";

/** The clients that are connected to one scope, and what each has asked to hear of. */
export class Audience {
  /** In the order in which they connected. */
  readonly outlets = new Set<Outlet>();
  /** Those that follow the log, each with its filter. */
  readonly followers = new Map<Outlet, HistoryFilter>();
  /** By namespace. */
  readonly channels = new Map<string, Channel>();
  /** Those that are told of joins, departures and presence. */
  private readonly watchers = new Set<Outlet>();

  add(outlet: Outlet): void {
    this.outlets.add(outlet);
    this.reviewWatcher(outlet);
  }

  remove(outlet: Outlet): void {
    for (const group of [this.outlets, this.watchers, this.followers]) group.delete(outlet);
  }

  reviewWatcher(outlet: Outlet): void {
    if (outlet.wantsPresence) this.watchers.add(outlet);
    else this.watchers.delete(outlet);
  }

  /** Tells the watchers, and `others`, of a session. */
  announce(sessionId: string, frame: BrokerFrame, others: Outlet[] = []): void {
    for (const watcher of others.length > 0 ? new Set([...this.watchers, ...others]) : this.watchers) {
      if (watcher.sessionId !== sessionId) watcher.announce(sessionId, frame);
    }
  }
}
