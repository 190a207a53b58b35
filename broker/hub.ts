import type { Build } from "../protocol/build.ts";
import type { Results } from "../protocol/requests.ts";
import type { StateFiles } from "./channels/state-files.ts";
import type { Clock } from "./clock.ts";
import type { Store } from "./journal/store.ts";
import type { Ledger } from "./ledger.ts";
import type { Member } from "./sessions/members.ts";

/** What the rest of the broker needs of its links to other machines. */
export interface Linking {
  /** Set for the first moments after a link is started, while the sessions behind it may not be known. */
  readonly settling: Promise<void> | undefined;
  /** `isUrgent`: it has come, gone or been renamed. */
  sessionChanged(member: Member, isUrgent: boolean): void;
  /** Passes a stop on to a far session. Throws `E_LINK_DOWN`. */
  stopSession(member: Member, by: string): void;
  report(retries: boolean): Promise<Results["links"]>;
  remove(name: string): Results["unlink"];
}

/** What the broker's parts share. */
export interface Hub {
  readonly clock: Clock;
  readonly store: Store;
  readonly states: StateFiles;
  readonly ledger: Ledger;
  readonly links: Linking;
  readonly build: Build;
  liveSessions: number;
  isAlive(pid: number): boolean;
  suspendedAmong(pids: number[]): Set<number>;
}
