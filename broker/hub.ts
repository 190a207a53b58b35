import type { StateFiles } from "./channels/state-files.ts";
import type { Clock } from "./clock.ts";
import type { Ledger } from "./ledger.ts";
import type { Store } from "./store.ts";

/** What the broker's parts share. */
export interface Hub {
  readonly clock: Clock;
  readonly store: Store;
  readonly states: StateFiles;
  readonly ledger: Ledger;
  readonly version: string;
  liveSessions: number;
  isAlive(pid: number): boolean;
}
