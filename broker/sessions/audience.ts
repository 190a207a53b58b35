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

  remove(outlet: Outlet): void {
    this.outlets.delete(outlet);
    this.followers.delete(outlet);
  }

  /** Tells those that want presence, and `others`, of a session. */
  announce(sessionId: string, frame: BrokerFrame, others: Outlet[] = []): void {
    const watchers = [...this.outlets].filter(({ wantsPresence }) => wantsPresence);
    for (const watcher of new Set([...watchers, ...others])) {
      if (watcher.sessionId !== sessionId) watcher.announce(sessionId, frame);
    }
  }
}
