import type { BrokerFrame, BrokerFrames } from "../protocol/frames.ts";
import type { Envelope } from "../protocol/messages.ts";
import type { HistoryEntry } from "../protocol/requests.ts";
import type { MessageState } from "../protocol/schemas/message.ts";
import type { Profile } from "../protocol/schemas/session.ts";
import type { Settings } from "../system/config.ts";
import type { ConnectionOptions } from "./connection/broker-connection.ts";

/** All are called synchronously, in the order in which things happened. None may throw. */
export interface ClientEvents {
  /** Once for each message. It stays unread, and is offered to later connections, until `markRead`. */
  mail(mail: Envelope): void;
  withdrawn(key: string, state: MessageState): void;
  /** The connection or the open asks have changed; or the roster, while it is watched. */
  changed(): void;
  /** The connection has been made, with the features that the broker names, or has been lost. */
  connection(features: string[] | undefined): void;
  /** A frame about presence, changed files or an extension channel. */
  news(frame: BrokerFrame): void;
  /** Only for a profile with `canStop`. Repeated until the session is seen to rest. */
  stop(by: string, leadId: string | undefined): void;
  /** Only for a profile with `canClose`. */
  close(): void;
  /** Only for an agent, which responds with the request `rang`. */
  ring(call: BrokerFrames["ring"]): void;
  logged(entry: HistoryEntry): void;
  /** Something that the user should hear of. */
  warning(text: string): void;
  /** A fault of the broker's storage, with its remedy. No call fails with it, so nobody else will say. */
  problem(text: string): void;
}

export interface ClientOptions {
  settings: Settings;
  profile: Omit<Profile, "pid" | "startedAt" | "lastActivity">;
  /** The id to ask for. If it is held, the client joins under `spareId` or a random one, or with `insistOnId` fails. */
  id?: string | undefined;
  spareId?: string | undefined;
  insistOnId?: boolean | undefined;
  observer?: boolean | undefined;
  keepAlive: boolean;
  events: Partial<ClientEvents>;
  dial?: ConnectionOptions["dial"] | undefined;
}
