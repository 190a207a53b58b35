import {
  type BrokerFrame,
  type BrokerFrames,
  DECLARED_TASKS_FEATURE,
  FILES_FEATURE,
  PERSON_FEATURE,
  STATES_FEATURE,
  TASKS_FEATURE,
  WAITS_FEATURE,
} from "../protocol/frames.ts";
import type { Outlook } from "../protocol/outlook.ts";
import { describeUnanswered } from "../protocol/outlook.ts";
import type { Params } from "../protocol/requests.ts";
import type { Connection } from "./connection.ts";

/** The way to one registered client: what it understands, and how it is told things. */
export class Outlet {
  /** After this long, an ask of its own counts as no longer waited for. A current client says that itself. */
  readonly longestWaitMs: number = Number.POSITIVE_INFINITY;
  readonly followsWaits: boolean;
  readonly followsFiles: boolean;
  readonly followsStates: boolean;
  readonly knowsPerson: boolean;
  private readonly followsTasks: boolean;
  private readonly takesTaskChanges: boolean;
  /** The keys of the tasks that have changed since it was last told. */
  private owedTasks: Set<string> | "all" | undefined;
  /** It has asked to be told of presence. */
  isWatching = false;
  /** The sessions whose outlooks it has asked for. */
  followed: Params<"follow_sessions">["sessions"] = [];
  /** The ids of the sessions whose changed files it is to be told of, once its connection has room. */
  readonly owedFiles = new Set<string>();
  /** The namespaces of the channels that it has joined. */
  readonly channels = new Set<string>();
  /** While the connection is congested, only the latest word on each topic is kept. A session's topic is its id. */
  private readonly heldPresence = new Map<string | object, BrokerFrame>();

  constructor(
    readonly connection: Connection,
    /** Undefined for an observer. */
    readonly sessionId: string | undefined,
    features: string[],
    readonly instance: string | undefined,
  ) {
    this.followsWaits = features.includes(WAITS_FEATURE);
    this.followsFiles = features.includes(FILES_FEATURE);
    this.followsStates = features.includes(STATES_FEATURE);
    this.knowsPerson = features.includes(PERSON_FEATURE);
    this.takesTaskChanges = features.includes(DECLARED_TASKS_FEATURE);
    this.followsTasks = features.includes(TASKS_FEATURE);
  }

  get wantsPresence(): boolean {
    return this.isWatching || this.channels.size > 0;
  }

  greet(frame: BrokerFrames["registered"]): void {
    this.connection.reply(frame);
  }

  /** Without a task's key, it is to be told of all, as an older client always is. */
  taskChanged(key?: string): void {
    if (!this.followsTasks) return;
    const isOneMore = key !== undefined && this.takesTaskChanges && this.owedTasks !== "all";
    this.owedTasks = isOneMore ? (this.owedTasks instanceof Set ? this.owedTasks : new Set<string>()).add(key) : "all";
    this.connection.flushSoon();
  }

  takeOwedTasks(): string[] | "all" | undefined {
    const owed = this.owedTasks;
    this.owedTasks = undefined;
    return owed instanceof Set ? [...owed] : owed;
  }

  /** An older client is told only of its asks, and in words. */
  tellOutlooks(outlooks: [string, Outlook][]): void {
    if (this.followsStates) this.notify({ type: "outlooks", outlooks });
    else if (this.followsWaits) {
      for (const [messageId, { stuck }] of outlooks)
        this.notify({ type: "ask_stalled", messageId, reason: stuck && describeUnanswered(stuck, this.sessionId) });
    }
  }

  /** Sends a frame that its own actions or its mail have caused. */
  notify(frame: BrokerFrame): void {
    this.connection.reply(frame);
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
