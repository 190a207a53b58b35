import { SettingsManager } from "@mariozechner/pi-coding-agent";
import { TIMING } from "../../protocol/limits.ts";

/** Works out how long pi waits before a retry, which it does not tell extensions. */
export class Retries {
  private failuresInARow = 0;

  constructor(private readonly cwd: string) {}

  /** `atOnce`: no model call in that run succeeded. */
  noteFailure(atOnce: boolean): void {
    this.failuresInARow = atOnce ? this.failuresInARow + 1 : 1;
  }

  reset(): void {
    this.failuresInARow = 0;
  }

  /** Undefined if pi's settings allow no further try. */
  get delayMs(): number | undefined {
    const settings = SettingsManager.create(this.cwd).getRetrySettings();
    const { enabled, maxRetries, baseDelayMs } = settings;
    const longestMs = (settings as { maxAgentDelayMs?: number }).maxAgentDelayMs ?? TIMING.longestMs;
    if (!enabled || this.failuresInARow > maxRetries) return undefined;
    return Math.min(baseDelayMs * 2 ** (this.failuresInARow - 1), longestMs);
  }
}
