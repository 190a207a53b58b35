import { isSameSession, sameSeat } from "../../protocol/addresses.ts";
import { IntercomError } from "../../protocol/errors.ts";
import { TIMING } from "../../protocol/limits.ts";
import { displayName } from "../../protocol/names.ts";
import type { Session } from "../../protocol/schemas.ts";
import type { Mailbox } from "../mailbox.ts";
import type { Waiters } from "../waiters.ts";

const LOOK_MS = 1000;

/**
 * The asks that have been open on a version 1 broker. It does not end them when one side leaves, and a broker that
 * follows it has never heard of them. So this client looks after them, on whichever broker it is.
 */
export class UntrackedAsks {
  /** This client's by message id, and other sessions' by key. Each has the time since which the other side is missing. */
  private readonly missingSince = new Map<string, number | undefined>();
  private timer: NodeJS.Timeout | undefined;

  constructor(
    private readonly waiters: Waiters,
    private readonly mailbox: Mailbox,
    private readonly list: () => Promise<Session[]>,
    private readonly changed: () => void,
  ) {}

  get names(): string[] {
    return [...this.missingSince.keys()];
  }

  has(name: string): boolean {
    return this.missingSince.has(name);
  }

  /** Takes on every ask that is open now. */
  adopt(): void {
    for (const name of this.others().keys()) if (!this.has(name)) this.missingSince.set(name, undefined);
    this.lookLater();
  }

  private others(): Map<string, Session> {
    return new Map([
      ...this.waiters.waiting.map(({ message, target }) => [message.id, target] as const),
      ...[...this.mailbox.openAsks].map(([key, { from }]) => [key, from] as const),
    ]);
  }

  private lookLater(): void {
    if (this.missingSince.size === 0) return;
    this.timer ??= setTimeout(async () => {
      const live = await this.list().catch((error: IntercomError) => error);
      this.timer = undefined;
      if (Array.isArray(live)) this.endAbandoned(live);
      else if (live.code === "E_CLOSED") return;
      this.lookLater();
    }, LOOK_MS).unref();
  }

  private endAbandoned(live: Session[]): void {
    const others = this.others();
    const now = performance.now();
    for (const [name, since = now] of this.missingSince) {
      const other = others.get(name);
      if (!other) this.missingSince.delete(name);
      else if (live.some((session) => isSameSession(other, session) || sameSeat(other, session)))
        this.missingSince.set(name, undefined);
      else if (now - since < TIMING.graceMs - LOOK_MS) this.missingSince.set(name, since);
      else this.end(name, other);
    }
  }

  private end(name: string, other: Session): void {
    const reason = `${displayName(other)} left before answering. Carry on without it or ask someone else.`;
    this.waiters.fail(name, new IntercomError("E_TARGET_DISCONNECTED", reason));
    this.mailbox.changeAsk(name, undefined);
    this.changed();
  }
}
