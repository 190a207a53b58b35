import type { Clock } from "./clock.ts";
import type { Ledger } from "./ledger.ts";
import type { Store } from "./store.ts";

/** What the broker's parts share. */
export interface Hub {
  readonly clock: Clock;
  readonly store: Store;
  readonly ledger: Ledger;
  readonly version: string;
  liveSessions: number;
  /** From the config of the latest client to join. Until one says, no history is deleted for its age. */
  historyDays: number | undefined;
}
