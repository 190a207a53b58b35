import { SettingsManager } from "@mariozechner/pi-coding-agent";
import type { Abilities } from "./abilities.ts";
import { BaseHost } from "./base-host.ts";
import type { HostContext } from "./host.ts";

const RETRY_MARGIN_MS = 1000;
/** Errors that every pi retries. It retries others too, but taking a real failure for a stop would be worse. */
const SURELY_RETRIED = /^(429|50[0234])\b|overloaded/i;
const OVERFLOW = /context|too long|token/i;

/** pi before 0.80.4, which looks idle between a run and its retry, and does not say when the last has ended. */
export class SilentHost extends BaseHost {
  private failuresInARow = 0;
  private isRetryDue = false;

  constructor(hostContext: HostContext, abilities: Abilities) {
    super(hostContext, abilities);
    hostContext.pi.on("agent_start", () => hostContext.guard(() => this.watchForSilentEnd()));
  }

  /** pi drops the retry if a turn starts first, so mail is held for as long as pi would wait. */
  protected runFailed(error: string, failedAtOnce: boolean): void {
    this.failuresInARow = failedAtOnce ? this.failuresInARow + 1 : 1;
    const { enabled, maxRetries, baseDelayMs } = SettingsManager.create(this.hostContext.ctx.cwd).getRetrySettings();
    const mayRetry = enabled && this.failuresInARow <= maxRetries;
    this.isRetryDue = mayRetry && SURELY_RETRIED.test(error) && !OVERFLOW.test(error);
    if (mayRetry) this.hold(baseDelayMs * 2 ** (this.failuresInARow - 1) + RETRY_MARGIN_MS);
  }

  protected wasRetryCancelled(): boolean {
    return this.isRetryDue;
  }

  protected override settle(): void {
    this.failuresInARow = 0;
    super.settle();
  }
}
