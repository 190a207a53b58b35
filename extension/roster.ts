import type { Client } from "../client/client.ts";
import type { AskSummary, RosterEntry } from "../protocol/requests.ts";
import type { PastTask } from "../protocol/team.ts";
import { projectOf } from "../system/project.ts";

const TICK_MS = 1000;
const SETTLE_MS = 50;

/** A live view of who is connected and who waits on whom. It costs nothing while nobody is looking. */
export class Roster {
  entries: RosterEntry[] = [];
  asks: AskSummary[] = [];
  /** The last tasks to end in this session's project, newest first. */
  ended: PastTask[] = [];
  private readonly viewers = new Set<() => void>();
  private timer: NodeJS.Timeout | undefined;
  private fetching = false;
  private stale = false;

  constructor(private readonly client: Client) {}

  /** Calls `viewer` after each change, and every second so that ages can tick. Returns a function that stops it. */
  view(viewer: () => void): () => void {
    if (this.viewers.add(viewer).size === 1) this.client.subscribe("watch", { on: true });
    this.changed();
    return () => {
      if (!this.viewers.delete(viewer) || this.viewers.size > 0) return;
      clearTimeout(this.timer);
      this.client.subscribe("watch", { on: false });
    };
  }

  changed(): void {
    if (this.viewers.size === 0) return;
    if (this.fetching) this.stale = true;
    else void this.refresh();
  }

  /** Drops what was known when someone last looked. */
  forget(): void {
    if (this.viewers.size === 0) [this.entries, this.asks, this.ended] = [[], [], []];
  }

  async fetch(): Promise<void> {
    const { client } = this;
    if (!client.connected) return;
    // An older broker knows only who is connected.
    const connectedOnly = async (): Promise<RosterEntry[]> =>
      (await client.call("list", {})).map((session) => ({ session, unread: 0 }));
    const project = projectOf(client.self);
    const endedHere = async (): Promise<PastTask[]> =>
      (await client.call("team", { project })).find((team) => team.project === project)?.ended ?? [];
    [this.entries, this.asks, this.ended] = await Promise.all([
      client
        .call("roster", {})
        .catch(connectedOnly)
        .catch(() => this.entries),
      client.call("asks", {}).catch(() => []),
      endedHere().catch(() => []),
    ]);
  }

  private async refresh(): Promise<void> {
    clearTimeout(this.timer);
    this.fetching = true;
    this.stale = false;
    await this.fetch();
    for (const viewer of this.viewers) viewer();
    // The pause bounds the work when hundreds of sessions change at once.
    await new Promise((resolve) => setTimeout(resolve, SETTLE_MS).unref());
    this.fetching = false;
    this.timer = setTimeout(() => this.changed(), this.stale ? 0 : TICK_MS).unref();
  }
}
