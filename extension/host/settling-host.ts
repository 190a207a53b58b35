import { type Abilities, onNewerEvent } from "./abilities.ts";
import { BaseHost, HOLD_MS } from "./base-host.ts";
import type { HostContext } from "./host.ts";
import { Retries } from "./retries.ts";

/** pi 0.80.4 and later, which say when a run is over and are not idle before that. */
export class SettlingHost extends BaseHost {
  private hasCompacted = false;
  private readonly retries = new Retries(this.hostContext.ctx.cwd);
  private retryCheck: NodeJS.Timeout | undefined;

  constructor(hostContext: HostContext, abilities: Abilities) {
    super(hostContext, abilities);
    const { pi, guard } = hostContext;
    onNewerEvent<{ aborted?: boolean }>(pi, "agent_settled", ({ aborted }) =>
      guard(() => {
        clearTimeout(this.retryCheck);
        this.retries.reset();
        if (aborted) this.outcome = "aborted";
        // What aborted it may be about to show itself as a compaction or a shutdown.
        this.hold(aborted ? HOLD_MS.runEnd : 0);
      }),
    );
    for (const event of ["session_before_compact", "session_compact_failed"]) {
      onNewerEvent(pi, event, () => {
        this.hasCompacted = true;
      });
    }
  }

  /** If pi has neither settled nor begun to compact in a moment, it is waiting to retry. */
  protected runFailed(_error: string, failedAtOnce: boolean): void {
    this.hasCompacted = false;
    this.retries.noteFailure(failedAtOnce);
    const check = (): void => {
      if (this.outcome === "failed" && !this.hasCompacted) this.expectRetry(this.retries.delayMs);
    };
    this.retryCheck = setTimeout(() => this.hostContext.guard(check), HOLD_MS.runEnd).unref();
  }

  /** Before pi retries, or compacts after an overflow, it adds an entry that hides the failed answer from the model. */
  protected wasRetryCancelled(): boolean {
    const types: string[] = this.hostContext.ctx.sessionManager.getBranch().map(({ type }) => type);
    return !this.hasCompacted && types.lastIndexOf("context_edit") > types.lastIndexOf("message");
  }
}
