import { Client } from "../../client/client.ts";
import { messageOf } from "../../protocol/errors.ts";
import { isUnread, keyOf, mentions } from "../../protocol/messages.ts";
import type { HistoryEntry } from "../../protocol/requests.ts";
import type { Profile } from "../../protocol/schemas/session.ts";
import type { Settings } from "../../system/config.ts";
import type { Traffic } from "../../ui/overlay/contract.ts";

const PAGE = 100;
const MOST_KEPT = 2000;

/** The overlay's view of the scope's messages. It has a connection of its own, so a long search delays no mail. */
export class TrafficWatcher {
  readonly observer: Client;
  private readonly views = new Set<View>();
  private connections = 1;

  constructor(
    settings: Settings,
    profile: Profile,
    private readonly changed: () => void,
  ) {
    const logged = (entry: HistoryEntry): void => {
      for (const view of this.views) view.add(entry);
      changed();
    };
    this.observer = new Client({ settings, profile, observer: true, keepAlive: false, events: { logged } });
    this.observer.subscribe("follow", {});
  }

  view(sessionId: string | undefined): Traffic {
    const view: View = new View(this.observer, sessionId, this.changed, () => this.views.delete(view));
    this.views.add(view);
    return view;
  }

  /** Call now and then. It catches up on what has been read since, and on what a reconnect has missed. */
  refresh(): void {
    const hasReconnected = this.observer.connections > this.connections;
    this.connections = Math.max(this.connections, this.observer.connections);
    for (const view of this.views) void (hasReconnected ? view.load() : view.refreshStates());
  }

  close(): void {
    void this.observer.close();
  }
}

class View implements Traffic {
  entries: HistoryEntry[] = [];
  isLoading = false;
  failure: string | undefined;
  private query = "";
  private limit = PAGE;
  private isOutdated = false;
  private isRefreshing = false;
  /** What has come while the history was being searched. */
  private meanwhile: HistoryEntry[] = [];

  constructor(
    private readonly observer: Client,
    private readonly sessionId: string | undefined,
    private readonly changed: () => void,
    readonly close: () => void,
  ) {
    void this.load();
  }

  search(query: string): void {
    this.query = query;
    this.limit = PAGE;
    this.entries = this.entries.filter((entry) => this.wants(entry));
    void this.load();
  }

  loadOlder(): void {
    if (this.isLoading || this.entries.length < this.limit || this.limit >= MOST_KEPT) return;
    this.limit = Math.min(MOST_KEPT, this.entries.length + PAGE);
    void this.load();
  }

  add(entry: HistoryEntry): void {
    if (this.isLoading) this.meanwhile.push(entry);
    if (this.wants(entry)) this.entries = [...this.entries.slice(1 - MOST_KEPT), entry];
  }

  /** One search runs at a time. If what is wanted changes meanwhile, its result is dropped and another follows. */
  async load(): Promise<void> {
    this.isOutdated = true;
    if (this.isLoading) return;
    for (this.isLoading = true; this.isOutdated; ) {
      this.isOutdated = false;
      const { sessionId: session, query, limit } = this;
      try {
        const past = await this.observer.call("history", { session, query: query || undefined, limit });
        if (this.isOutdated) continue;
        const all = this.meanwhile.filter((entry) => this.wants(entry));
        const known = new Set(past.map(keyOf));
        this.entries = [...past, ...all.filter((entry) => !known.has(keyOf(entry)))];
        this.failure = undefined;
      } catch (error) {
        this.failure = messageOf(error);
      }
    }
    this.isLoading = false;
    this.meanwhile = [];
    this.changed();
  }

  async refreshStates(): Promise<void> {
    const unread = this.entries.filter(({ state }) => isUnread(state));
    if (unread.length === 0 || this.isRefreshing) return;
    this.isRefreshing = true;
    const states = await this.observer.call("states", { keys: unread.map(keyOf) }).catch(() => []);
    for (const [index, entry] of unread.entries()) entry.state = states[index] ?? entry.state;
    this.isRefreshing = false;
    this.changed();
  }

  private wants({ from, to, message }: HistoryEntry): boolean {
    if (this.sessionId !== undefined && from.id !== this.sessionId && to.id !== this.sessionId) return false;
    return mentions(message, this.query);
  }
}
