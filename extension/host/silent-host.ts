import type { Abilities } from "./abilities.ts";
import { BaseHost } from "./base-host.ts";
import type { HostContext } from "./host.ts";
import { Retries } from "./retries.ts";

const RETRY_MARGIN_MS = 1000;
/** Errors that every pi retries. It retries others too, but taking a real failure for a stop would be worse. */
const SURELY_RETRIED = /^(429|50[0234])\b|overloaded/i;
const NEVER_RETRIED = /^4(?!29|08)\d\d\b/;
const OVERFLOW = /context|too long|token/i;

/** pi before 0.80.4, which looks idle between a run and its retry, and does not say when the last has ended. */
export class SilentHost extends BaseHost {
  private readonly retries = new Retries(this.hostContext.ctx.cwd);
  private isRetryDue = false;

  constructor(hostContext: HostContext, abilities: Abilities) {
    super(hostContext, abilities);
    hostContext.pi.on("agent_start", () => hostContext.guard(() => this.watchForSilentEnd()));
  }

  /** pi drops the retry if a turn starts first, so mail is held for as long as pi would wait. */
  protected runFailed(error: string, failedAtOnce: boolean): void {
    this.retries.noteFailure(failedAtOnce);
    const { delayMs } = this.retries;
    this.isRetryDue = delayMs !== undefined && SURELY_RETRIED.test(error) && !OVERFLOW.test(error);
    if (delayMs === undefined) return;
    this.hold(delayMs + RETRY_MARGIN_MS);
    if (!NEVER_RETRIED.test(error)) this.expectRetry(delayMs);
  }

  protected wasRetryCancelled(): boolean {
    return this.isRetryDue;
  }

  protected override settle(): void {
    this.retries.reset();
    super.settle();
  }
}
