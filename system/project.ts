// A session's project is its git or jj repository, with all its worktrees and subfolders, or else its directory.
// It is read from their own files, since starting git would delay every session's start.

import { existsSync, readFileSync, realpathSync } from "node:fs";
import { homedir } from "node:os";
import { basename, dirname, join, resolve, sep } from "node:path";
import type { Session } from "../protocol/schemas/session.ts";
import { orUndefined } from "../util/or-undefined.ts";

export type Place = Pick<Session, "projectRoot" | "worktree" | "branch">;

/** Where git keeps a submodule's files, and a linked worktree's. */
const SUBMODULE = /\.(git|bare)[/\\](worktrees[/\\][^/\\]+[/\\])?modules[/\\]/;
const LINKED_WORKTREE = /[/\\]worktrees[/\\][^/\\]+$/;

/** Never throws. A directory that has been removed belongs to whatever repository is still around it. */
export function placeOf(cwd: string): Place {
  const start = canonicalPath(cwd);
  let place: Place = { projectRoot: start };
  for (const folder of possibleTopsOf(start)) {
    const gitDir = gitDirOf(folder);
    const jjRoot = gitDir ? undefined : jjRootOf(folder);
    if (jjRoot) return { projectRoot: jjRoot, worktree: folder };
    if (!gitDir) continue;
    const checkout = { worktree: folder, branch: branchIn(gitDir) };
    if (!SUBMODULE.test(gitDir) || LINKED_WORKTREE.test(gitDir)) return { projectRoot: rootOf(gitDir), ...checkout };
    // A submodule counts as a subfolder of any checkout around it, so that a file is the same file inside and outside it.
    place = { projectRoot: folder, ...checkout };
  }
  return place;
}

/** `start` and the folders above it, short of the home folder. A repository there holds dotfiles, and joins no projects. */
function* possibleTopsOf(start: string): Generator<string> {
  const home = canonicalPath(orUndefined(homedir) ?? sep);
  for (let folder = start; ; folder = dirname(folder)) {
    yield folder;
    if (folder === home || [folder, home].includes(dirname(folder))) return;
  }
}

export function projectOf({ projectRoot, cwd }: Pick<Session, "projectRoot" | "cwd">): string {
  return projectRoot ?? cwd;
}

export function sameProject(a: Session, b: Session): boolean {
  return a.machine === b.machine && projectOf(a) === projectOf(b);
}

/** One spelling for a path, whatever links lead to it, and also if its last parts do not exist. */
export function canonicalPath(path: string): string {
  try {
    return realpathSync.native(path);
  } catch {
    return dirname(path) === path ? path : join(canonicalPath(dirname(path)), basename(path));
  }
}

/** The folder that holds `HEAD` for the checkout, or the bare repository, whose top is `folder`. */
export function gitDirOf(folder: string): string | undefined {
  const dotGit = join(folder, ".git");
  if (readLine(join(dotGit, "HEAD"))) return canonicalPath(dotGit);
  const [, named] = /^gitdir: (.+)/.exec(readLine(dotGit)) ?? [];
  if (named) return canonicalPath(resolve(folder, named));
  const isBare = readLine(join(folder, "HEAD")) !== "" && /^\s*bare\s*=\s*true/m.test(readText(join(folder, "config")));
  return isBare ? folder : undefined;
}

/** Undefined where the file does not say, as under git's reftable format. */
export function branchIn(gitDir: string): string | undefined {
  return branchOf(readLine(join(gitDir, "HEAD")).replace(/^ref: /, ""));
}

/** `head` is a ref's full name, or a commit. A detached head is shown as git shows it. */
export function branchOf(head: string): string | undefined {
  return /^[0-9a-f]{40,}$/.test(head) ? `detached at ${head.slice(0, 7)}` : /^refs\/heads\/([^.].*)/.exec(head)?.[1];
}

/** The main checkout, or a bare repository itself. The path says it even after git has forgotten a worktree. */
function rootOf(gitDir: string): string {
  const common = readLine(join(gitDir, "commondir"));
  const isForgotten = readLine(join(gitDir, "HEAD")) === "";
  const repository = common
    ? canonicalPath(resolve(gitDir, common))
    : isForgotten
      ? gitDir.replace(LINKED_WORKTREE, "")
      : gitDir;
  return [".git", ".bare"].includes(basename(repository)) ? dirname(repository) : repository;
}

/** The first workspace of the jj repository that has one at `folder`. In any other, `repo` is a file that names the first's. */
function jjRootOf(folder: string): string | undefined {
  const repo = join(folder, ".jj", "repo");
  if (!existsSync(repo)) return undefined;
  const named = readLine(repo);
  return named ? canonicalPath(resolve(folder, ".jj", named, "../..")) : folder;
}

function readLine(path: string): string {
  return readText(path).split(/\r?\n/, 1).join();
}

function readText(path: string): string {
  return orUndefined(() => readFileSync(path, "utf8")) ?? "";
}
