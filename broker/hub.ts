import type { ClientFrame, ClientFrames } from "../protocol/frames.ts";
import type { Build, Method, Params, Results } from "../protocol/requests.ts";
import type { Caller } from "./caller.ts";
import type { StateFiles } from "./channels/state-files.ts";
import type { Clock } from "./clock.ts";
import type { Connection } from "./connection.ts";
import type { Events } from "./events.ts";
import type { MailRecord } from "./journal/records.ts";
import type { Store } from "./journal/store.ts";
import type { Ledger } from "./ledger.ts";
import type { Outlet } from "./outlet.ts";
import type { LiveMail } from "./sessions/members.ts";

/** What the broker's parts share. */
export interface Hub {
  readonly clock: Clock;
  readonly store: Store;
  readonly states: StateFiles;
  readonly ledger: Ledger;
  readonly events: Events;
  readonly addOns: AddOn[];
  readonly build: Build;
}

/** A part that is built on the core. It listens to `Hub.events`, and has whichever of these it needs. */
export interface AddOn {
  /** The journal has been read. */
  start?(): void;
  stop?(): void;
  /** It is time to delete what has grown old. */
  keepHouse?(): void;
  /** It has work that keeps the broker running although nobody is connected. */
  readonly isBusy?: boolean;
  /** Set while it may be about to add sessions. Requests that look for one wait for this. */
  readonly settling?: Promise<void> | undefined;
  readonly frames?: { [T in keyof ClientFrames]?: (caller: Caller, frame: ClientFrames[T]) => void | Promise<void> };
  readonly requests?: { [M in Method]?: (params: Params<M>, caller: Caller) => Results[M] | Promise<Results[M]> };
  /** Takes over a connection that opens with one of its own frames in place of `register`. */
  adopt?(connection: Connection, frame: ClientFrame): AdoptedConnection | undefined;
  /** The way to a client that the core's own would not suit. */
  outletFor?(connection: Connection, frame: ClientFrames["register"], sessionId: string): Outlet | undefined;
  /** True if the recipient is such a client, and the add-on has dealt with the mail. */
  deliver?(mail: LiveMail, record: MailRecord): boolean;
}

export interface AdoptedConnection {
  receive(frame: unknown): void | Promise<void>;
  beforeWrite(): void;
  close(): void;
}
