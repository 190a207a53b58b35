import { type BrokerFrame, FILES_FEATURE, MAILBOX_FEATURE, TASKS_FEATURE, WAITS_FEATURE } from "../protocol/frames.ts";
import type { Connection } from "./connection.ts";

/** The way to one registered client: what it understands, and how it is told things. */
export class Outlet {
  /** Knows only the frames of version 1, and confirms nothing. */
  readonly isV1: boolean;
  readonly followsWaits: boolean;
  readonly followsFiles: boolean;
  private readonly followsTasks: boolean;
  /** Its open tasks are no longer those that it was last told of. */
  isOwedTasks = false;
  /** It has asked to be told of presence. */
  isWatching = false;
  /** The namespaces of the channels that it has joined. */
  readonly channels = new Set<string>();
  /** A version 1 client that has shown that it knows receipts and withdrawals. Any other would hang up on them. */
  knowsReceipts = false;
  /** A version 1 client that asked for no id, as the oldest do. */
  isEarliest = false;
  /** While the connection is congested, only the latest word on each topic is kept. A session's topic is its id. */
  private readonly heldPresence = new Map<string | object, BrokerFrame>();

  constructor(
    readonly connection: Connection,
    /** Undefined for an observer. */
    readonly sessionId: string | undefined,
    features: string[],
    readonly instance: string | undefined,
  ) {
    this.isV1 = !features.includes(MAILBOX_FEATURE);
    this.followsWaits = !this.isV1 && features.includes(WAITS_FEATURE);
    this.followsFiles = !this.isV1 && features.includes(FILES_FEATURE);
    this.followsTasks = !this.isV1 && features.includes(TASKS_FEATURE);
  }

  tasksChanged(): void {
    this.isOwedTasks = this.followsTasks;
    this.connection.flushSoon();
  }

  /** Sends a frame that version 1 lacks, unless the client would hang up on it. */
  notify(frame: BrokerFrame): void {
    if (!this.isV1) this.connection.reply(frame);
  }

  announce(topic: string | object, frame: BrokerFrame): void {
    if (!this.connection.congested && this.heldPresence.size === 0) {
      this.connection.push(frame);
      return;
    }
    const neverHeardOf = this.heldPresence.get(topic)?.type === "session_joined";
    if (neverHeardOf && frame.type === "session_left") this.heldPresence.delete(topic);
    else if (neverHeardOf && frame.type === "presence_update") {
      this.heldPresence.set(topic, { ...frame, type: "session_joined" });
    } else this.heldPresence.set(topic, frame);
  }

  releasePresence(): void {
    for (const frame of this.heldPresence.values()) this.connection.push(frame);
    this.heldPresence.clear();
  }
}
