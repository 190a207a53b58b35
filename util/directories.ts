import { statSync } from "node:fs";
import { homedir } from "node:os";
import { isAbsolute, join, relative, sep } from "node:path";

export function expandHome(path: string): string {
  return /^~($|[/\\])/.test(path) ? join(homedir(), path.slice(1)) : path;
}

/** The process's directory. If that has been removed, as a worktree can be, it is what the shell still calls it. */
export function workingDirectory(): string {
  try {
    return process.cwd();
  } catch {
    return process.env.PWD || homedir();
  }
}

/** A directory that only cannot be looked at is not missing. */
export function isMissing(directory: string): boolean {
  try {
    return statSync(directory, { throwIfNoEntry: false }) === undefined;
  } catch {
    return false;
  }
}

export function abbreviateHome(path: string): string {
  const home = homedir();
  const start = (path + sep).slice(0, home.length + 1);
  return start.endsWith(sep) && isAbsolute(start) && relative(home, start) === ""
    ? `~${path.slice(home.length)}`
    : path;
}
