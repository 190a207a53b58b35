import type { Session } from "../../protocol/schemas/session.ts";
import type { Receiver } from "../mail/receiver.ts";
import { type AsksClient, UntrackedAsks } from "./asks.ts";
import { type GatewayEnds, Version1Gateway } from "./gateway.ts";

export interface FallbackEnds extends Omit<GatewayEnds, "self" | "isOpenAsk"> {
  client: AsksClient;
  receiver: Receiver;
  changed(): void;
}

/** All that a client needs while a version 1 broker serves it, and until the asks from that time have ended. */
export class Version1Fallback {
  /** Set while the connection is to such a broker. */
  gateway: Version1Gateway | undefined;
  private readonly asks: UntrackedAsks;

  constructor(
    private readonly ends: FallbackEnds,
    /** The id that the client's mail is kept under. The earliest brokers ignore it, and make one up. */
    public ownId: string | undefined,
  ) {
    this.asks = new UntrackedAsks(ends.client, ends.receiver, () => this.askEnded());
  }

  /** An answer will be addressed to the id that its ask came from, so a made-up id lasts as long as such asks. */
  get idToAskFor(): string {
    const { id } = this.ends.client.self;
    return this.untracked.length > 0 ? id : (this.ownId ?? id);
  }

  /** The open asks that no current broker has heard of: this client's by message id, and other sessions' by key. */
  get untracked(): string[] {
    return this.asks.names;
  }

  isTracked(messageId: string): boolean {
    return this.asks.otherEndOf(messageId) === undefined;
  }

  /** The target of an ask that the present broker knows nothing of. */
  strandedAt(messageId: string): Session | undefined {
    return this.gateway ? undefined : this.asks.otherEndOf(messageId);
  }

  /** False if it is the broker's to withdraw. */
  withdraw(messageId: string): boolean {
    const target = this.strandedAt(messageId);
    if (target) this.asks.withdraw(messageId, target);
    return target !== undefined;
  }

  /** Call on joining a version 1 broker. */
  begin(features: string[]): void {
    const { client, receiver, toClient } = this.ends;
    receiver.journal = undefined;
    this.asks.adopt();
    this.gateway = new Version1Gateway(
      {
        ...this.ends,
        self: client.self,
        isOpenAsk: (key) => receiver.openAsks.has(key),
        toClient: (frame) => {
          toClient(frame);
          this.asks.adopt();
        },
      },
      features,
    );
  }

  /** Call on joining a current broker. */
  joinedAs(sessionId: string): void {
    if (this.untracked.length === 0) this.ownId = sessionId;
  }

  /** Call when the connection has ended. */
  end(): void {
    this.gateway?.close();
    this.gateway = undefined;
  }

  private askEnded(): void {
    const { client, reconnect, changed } = this.ends;
    if (!this.gateway && this.idToAskFor !== client.self.id) reconnect();
    changed();
  }
}
