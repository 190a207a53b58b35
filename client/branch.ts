import { watch } from "node:fs";
import { branchIn, gitDirOf } from "../system/project.ts";

/** Calls `onBranch` whenever the checkout at `worktree` may have moved to another. Returns a function that stops. */
export function watchBranch(worktree: string | undefined, onBranch: (branch: string) => void): () => void {
  const gitDir = worktree && gitDirOf(worktree);
  if (!gitDir) return () => undefined;
  try {
    // git replaces the file, so it is its folder that must be watched.
    const watcher = watch(gitDir, { persistent: false }, (_, name) => {
      const branch = (name ?? "HEAD") === "HEAD" && branchIn(gitDir);
      if (branch) onBranch(branch);
    });
    watcher.on("error", () => watcher.close());
    return () => watcher.close();
  } catch {
    // The system has no watches left. The branch stays as it was.
    return () => undefined;
  }
}
