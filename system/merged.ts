// Whether what another checkout has done to a file is already in this one.

import { existsSync } from "node:fs";
import { askGit, askGitLine } from "./git.ts";

/** A tool's result waits for the answer. */
const LONGEST_MS = 2000;
/** With little context, so that a change is still found where lines near it have changed too. */
const AS_PATCH = ["--patch", "--binary", "--unified=1"];

interface Checkout {
  worktree: string;
  branch?: string | undefined;
}

/**
 * True if `theirs` has nothing more to bring to the checkout at `ours` in `file`, which is relative to the top of each.
 * That holds after a merge, a squash or a cherry-pick, and once the work has been thrown away. False where git cannot tell.
 */
export async function isMerged(file: string, theirs: Checkout, ours: string): Promise<boolean> {
  const signal = AbortSignal.timeout(LONGEST_MS);
  const patch = await (existsSync(theirs.worktree)
    ? changesInWorktree(file, theirs.worktree, ours, signal)
    : changesOnBranch(file, theirs.branch, ours, signal));
  if (!patch || patch.length === 0) return patch !== undefined && !signal.aborted;
  // A change that could be undone here has been made here.
  const undo = ["apply", "--cached", "--reverse", "--check", "--whitespace=nowarn"];
  return (await askGit(ours, undo, signal, patch)) !== undefined;
}

/** Since the two checkouts parted, whether committed or not. */
async function changesInWorktree(
  file: string,
  theirs: string,
  ours: string,
  signal: AbortSignal,
): Promise<Buffer | undefined> {
  const [ourHead, isTracked] = await Promise.all([
    askGitLine(ours, ["rev-parse", "HEAD"], signal),
    askGitLine(theirs, ["ls-files", "--", file], signal),
  ]);
  const base = ourHead && isTracked && (await askGitLine(theirs, ["merge-base", "HEAD", ourHead], signal));
  return base ? askGit(theirs, ["diff-index", ...AS_PATCH, base, "--", file], signal) : undefined;
}

/** All that is left of a removed worktree is its branch, if that is. */
async function changesOnBranch(
  file: string,
  branch: string | undefined,
  ours: string,
  signal: AbortSignal,
): Promise<Buffer | undefined> {
  const ref = `refs/heads/${branch}`;
  const base = branch && (await askGitLine(ours, ["merge-base", "HEAD", ref], signal));
  return base ? askGit(ours, ["diff-tree", ...AS_PATCH, base, ref, "--", file], signal) : Buffer.alloc(0);
}
