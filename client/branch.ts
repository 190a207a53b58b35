import { existsSync, watch } from "node:fs";
import { join } from "node:path";
import { askGitLine } from "../system/git.ts";
import { branchIn, branchOf, gitDirOf } from "../system/project.ts";

type OnBranch = (branch: string) => void;

/** Calls `onBranch` whenever the checkout at `worktree` may have moved to another. Returns a function that stops. */
export function watchBranch(worktree: string | undefined, onBranch: OnBranch): () => void {
  const gitDir = worktree && gitDirOf(worktree);
  if (!gitDir) return () => undefined;
  const tables = join(gitDir, "reftable");
  if (existsSync(tables)) return watchReftable(worktree, tables, onBranch);
  return watchFile(gitDir, "HEAD", () => {
    const branch = branchIn(gitDir);
    if (branch) onBranch(branch);
  });
}

/** Only git can read this format, so even the first branch is told a moment after the start. */
function watchReftable(worktree: string, tables: string, onBranch: OnBranch): () => void {
  let asking = new AbortController();
  const ask = async (): Promise<void> => {
    asking.abort();
    asking = new AbortController();
    const { signal } = asking;
    const head =
      (await askGitLine(worktree, ["symbolic-ref", "HEAD"], signal)) ??
      (await askGitLine(worktree, ["rev-parse", "HEAD"], signal));
    const branch = head && branchOf(head);
    if (branch && !signal.aborted) onBranch(branch);
  };
  const stopWatching = watchFile(tables, "tables.list", () => void ask());
  void ask();
  return () => {
    stopWatching();
    asking.abort();
  };
}

/** git replaces a file, so it is its folder that must be watched. */
function watchFile(folder: string, file: string, onChange: () => void): () => void {
  try {
    const watcher = watch(folder, { persistent: false }, (_, name) => {
      if ((name ?? file) === file) onChange();
    });
    watcher.on("error", () => watcher.close());
    return () => watcher.close();
  } catch {
    // The system has no watches left. The branch stays as it was.
    return () => undefined;
  }
}
