import { type Abilities, onNewerEvent } from "./abilities.ts";
import { BaseHost } from "./base-host.ts";
import type { HostContext } from "./host.ts";

/** pi 0.80.4 and later, which say when a run is over and are not idle before that. */
export class SettlingHost extends BaseHost {
  private hasCompacted = false;

  constructor(hostContext: HostContext, abilities: Abilities) {
    super(hostContext, abilities);
    const { pi, guard } = hostContext;
    onNewerEvent<{ aborted?: boolean }>(pi, "agent_settled", ({ aborted }) =>
      guard(() => {
        if (aborted) this.ending = "aborted";
        this.hold(0);
      }),
    );
    for (const event of ["session_before_compact", "session_compact_failed"]) {
      onNewerEvent(pi, event, () => {
        this.hasCompacted = true;
      });
    }
  }

  protected runFailed(): void {
    this.hasCompacted = false;
  }

  /** Before pi retries, or compacts after an overflow, it adds an entry that hides the failed answer from the model. */
  protected wasRetryCancelled(): boolean {
    const types: string[] = this.hostContext.ctx.sessionManager.getBranch().map(({ type }) => type);
    return !this.hasCompacted && types.lastIndexOf("context_edit") > types.lastIndexOf("message");
  }
}
