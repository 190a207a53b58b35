import type { Presence, Profile } from "../protocol/schemas/session.ts";
import { placeOf } from "../system/project.ts";
import { watchBranch } from "./branch.ts";

/** Keeps a session's directory, worktree and branch true to where its agent is working. */
export class WorktreeFollower {
  private readonly firstDirectory: string;
  private stopWatching: (() => void) | undefined;

  constructor(private readonly session: { readonly profile: Profile; update(changes: Presence): void }) {
    this.firstDirectory = session.profile.cwd;
    this.stopWatching = this.watch();
  }

  /**
   * The agent is now working in `directory`. If that is in another worktree of the same project, the session moves to the top
   * of that, or back to where it began. Any other change of directory is only a shell's `cd`.
   */
  followInto(directory: string): void {
    const { profile } = this.session;
    const { projectRoot, worktree, branch } = placeOf(directory);
    if (!this.stopWatching || !worktree || worktree === profile.worktree || projectRoot !== profile.projectRoot) return;
    const cwd = placeOf(this.firstDirectory).worktree === worktree ? this.firstDirectory : worktree;
    this.session.update({ cwd, worktree, branch });
    this.stopWatching();
    this.stopWatching = this.watch();
  }

  /** After this, nothing is followed. */
  stop(): void {
    this.stopWatching?.();
    this.stopWatching = undefined;
  }

  private watch(): () => void {
    return watchBranch(this.session.profile.worktree, (branch) => this.session.update({ branch }));
  }
}
