import type { Duplex } from "node:stream";
import type { Paths } from "../../system/paths.ts";

/** What makes a process its folder's one broker: the lock, and the place where clients find it. */
export interface Listener {
  /** The last holder is known to have ended. Otherwise its lock was deleted, and it may not have noticed yet. */
  readonly isPredecessorGone: boolean;
  /** False once the lock has been deleted from under the broker. */
  isHeld(): boolean;
  /** Lets clients connect, or makes sure that they still can. False if something else serves them. */
  open(): Promise<boolean>;
  close(): void;
  release(): void;
}

/** Each kind of platform has one of these. It gives undefined if another broker has the lock and is to keep it. */
export type Claim = (paths: Paths, accept: (stream: Duplex) => void) => Promise<Listener | undefined>;
