import type { BrokerFrames, ClientFrame } from "../protocol/frames.ts";
import { LIMITS } from "../protocol/limits.ts";
import { type Envelope, mailKey, type OpenAsk } from "../protocol/messages.ts";
import type { AskState } from "../protocol/schemas.ts";

/** The receiving side: drops repeats, acknowledges, and knows which asks can still be answered. */
export class Mailbox {
  readonly openAsks = new Map<string, OpenAsk>();
  /** Handed on, and not yet read. */
  private readonly held = new Set<string>();
  /** Only mail whose acknowledgement was lost is offered again, and a mailbox holds no more than this remembers. */
  private recentlyRead = new Set<string>();
  private earlierRead = new Set<string>();
  private readonly owed = new Map<string, "received" | "read">();

  constructor(private readonly onOwed: () => void) {}

  /** The mail, if it is new to this client. */
  receive({ from, message, ask, read }: BrokerFrames["message"]): Envelope | undefined {
    const key = mailKey(from.id, message.id);
    if (ask) this.openAsks.set(key, { key, from, message, state: ask });
    if (read) return undefined;
    if (this.recentlyRead.has(key) || this.earlierRead.has(key)) {
      this.owe(key, "read");
      return undefined;
    }
    this.owe(key, "received");
    if (this.held.has(key)) return undefined;
    this.held.add(key);
    return { key, from, message };
  }

  markRead(key: string): void {
    if (!this.held.delete(key)) return;
    if (this.recentlyRead.size >= LIMITS.unreadMessages) {
      this.earlierRead = this.recentlyRead;
      this.recentlyRead = new Set();
    }
    this.recentlyRead.add(key);
    this.owe(key, "read");
  }

  /** Forgets unread mail, so that it counts as new if it is offered again. False if it was not held. */
  release(key: string): boolean {
    return this.held.delete(key);
  }

  changeAsk(key: string, state: AskState | undefined): void {
    const ask = this.openAsks.get(key);
    if (ask && state) this.openAsks.set(key, { ...ask, state });
    else this.openAsks.delete(key);
  }

  /** Catches up after a reconnect. The broker answers the acknowledgement of withdrawn mail by saying so. */
  resync(stillOpen: string[]): void {
    const open = new Set(stillOpen);
    for (const key of this.openAsks.keys()) {
      if (!open.has(key)) this.openAsks.delete(key);
    }
    for (const key of this.held) this.owe(key, "received");
  }

  takeAck(): ClientFrame | undefined {
    if (this.owed.size === 0) return undefined;
    const keys = { received: [] as string[], read: [] as string[] };
    for (const [key, state] of this.owed) keys[state].push(key);
    this.owed.clear();
    return { type: "ack", ...keys };
  }

  private owe(key: string, state: "received" | "read"): void {
    this.owed.set(key, state);
    this.onOwed();
  }
}
