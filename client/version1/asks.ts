import { type Address, isSameSession, sameSeat } from "../../protocol/addresses.ts";
import { IntercomError } from "../../protocol/errors.ts";
import { TIMING } from "../../protocol/limits.ts";
import { displayName } from "../../protocol/names.ts";
import type { Message } from "../../protocol/schemas/message.ts";
import type { Session } from "../../protocol/schemas/session.ts";
import type { PendingAsks } from "../mail/pending-asks.ts";
import type { Receiver } from "../mail/receiver.ts";

const LOOK_MS = 1000;

export interface AsksClient {
  readonly self: Session;
  readonly pendingAsks: PendingAsks;
  call(method: "list", params: object): Promise<Session[]>;
  send(address: Address, draft: Pick<Message, "content" | "noWake">): Promise<unknown>;
}

/**
 * The asks that have been open on a version 1 broker. It does not end them when one side leaves, and a broker that
 * follows it has never heard of them. So this client looks after them, on whichever broker it is.
 */
export class UntrackedAsks {
  /** This client's by message id, and other sessions' by key. */
  private readonly asks = new Map<string, { other: Session; missingSince?: number | undefined }>();
  private timer: NodeJS.Timeout | undefined;

  constructor(
    private readonly client: AsksClient,
    private readonly receiver: Receiver,
    private readonly onEnded: () => void,
  ) {}

  get names(): string[] {
    return [...this.asks.keys()];
  }

  /** The session at the other end, if this ask is one of them. */
  otherEndOf(name: string): Session | undefined {
    return this.asks.get(name)?.other;
  }

  /** Takes on every ask that is open now. */
  adopt(): void {
    for (const [name, other] of this.open()) if (!this.asks.has(name)) this.asks.set(name, { other });
    this.lookLater();
  }

  /** Tells the asked session in words, for a broker that cannot tell it otherwise. */
  withdraw(messageId: string, target: Session): void {
    const text = `${displayName(this.client.self)} has withdrawn its ask ${messageId}, and no longer waits for an answer.`;
    this.client.send({ to: target.id }, { content: { text }, noWake: true }).catch(() => undefined);
  }

  private open(): Map<string, Session> {
    return new Map([
      ...this.client.pendingAsks.waiting.map(({ message, target }) => [message.id, target] as const),
      ...[...this.receiver.openAsks].map(([key, { from }]) => [key, from] as const),
    ]);
  }

  private lookLater(): void {
    if (this.asks.size === 0) return;
    this.timer ??= setTimeout(async () => {
      const live = await this.client.call("list", {}).catch((error: IntercomError) => error);
      this.timer = undefined;
      if (Array.isArray(live)) this.review(live);
      else if (live.code === "E_CLOSED") return;
      this.lookLater();
    }, LOOK_MS).unref();
  }

  private review(live: Session[]): void {
    const [open, now, before] = [this.open(), performance.now(), this.asks.size];
    for (const [name, ask] of this.asks) {
      const isThere = live.some((session) => isSameSession(ask.other, session) || sameSeat(ask.other, session));
      ask.missingSince = isThere ? undefined : (ask.missingSince ?? now);
      if (open.has(name) && now - (ask.missingSince ?? now) < TIMING.graceMs - LOOK_MS) continue;
      this.asks.delete(name);
      const reason = `${displayName(ask.other)} left before answering. Carry on without it or ask someone else.`;
      this.client.pendingAsks.fail(name, new IntercomError("E_TARGET_DISCONNECTED", reason));
      this.receiver.changeAsk(name, undefined);
    }
    if (this.asks.size < before) this.onEnded();
  }
}
