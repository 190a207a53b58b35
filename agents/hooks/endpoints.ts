// A hook is a process of its own, and must find the MCP server of its harness. Each server leaves a file that names its endpoint.

import { execFileSync } from "node:child_process";
import { readdirSync, readFileSync } from "node:fs";
import { basename, join, relative } from "node:path";
import { orUndefined } from "../../util/or-undefined.ts";

export interface Endpoint {
  harness: string;
  pid: number;
  /** The harness's process. */
  parent: number;
  cwd: string;
  socket: string;
  /** On Windows other users can open the socket, but not read this. */
  token: string;
}

export interface HookRequest {
  token: string;
  input: unknown;
  /** The answer is to come only when the session must be woken. */
  awaitsWake: boolean;
}

const SHELL = /^-?(ba|da|z|k|fi|a)?sh$/;

export function endpointsIn(dir: string): Endpoint[] {
  const files = orUndefined(() => readdirSync(dir))?.filter((name) => name.endsWith(".json")) ?? [];
  return files.flatMap((name) => orUndefined(() => JSON.parse(readFileSync(join(dir, name), "utf8"))) ?? []);
}

/** Where the harness was started, if it says. Claude Code's `cwd` moves with each `cd`, and into each worktree. */
export function startingFolderOf(harness: string): string | undefined {
  return (harness === "claude" && process.env.CLAUDE_PROJECT_DIR) || undefined;
}

/** The servers of the harness that ran this hook: its parent, or the one behind a shell. Never one further out. */
export function ownEndpoints(dir: string, harness: string, cwd: unknown): Endpoint[] {
  const endpoints = endpointsIn(dir).filter((endpoint) => endpoint.harness === harness);
  if (process.platform === "win32") {
    // Looking up a parent's parent takes a second there.
    const folder = startingFolderOf(harness) ?? cwd;
    const here = endpoints.filter((endpoint) => typeof folder === "string" && relative(endpoint.cwd, folder) === "");
    return here.length === 1 ? here : [];
  }
  for (const pid of endpoints.length > 0 ? runners() : []) {
    const own = endpoints.filter(({ parent }) => parent === pid);
    if (own.length > 0) return own;
  }
  return [];
}

/** Other programs, such as Cursor, run Claude Code's hooks too. One that was started from its shell has its variables. */
export function isRunByClaude(): boolean {
  const { CLAUDE_PID, CLAUDECODE, CLAUDE_CODE_ENTRYPOINT } = process.env;
  // Older versions do not give their pid.
  if (!CLAUDE_PID || process.platform === "win32") return Boolean(CLAUDECODE || CLAUDE_CODE_ENTRYPOINT);
  for (const pid of runners()) if (pid === Number(CLAUDE_PID)) return true;
  return false;
}

/** This hook's parent, and while that is a shell, its parent. */
function* runners(): Generator<number> {
  for (let pid: number | undefined = process.ppid; pid; pid = parentIfShell(pid)) yield pid;
}

function parentIfShell(pid: number): number | undefined {
  const [, name = "", parent] =
    process.platform === "linux"
      ? (/\((.*)\) . (\d+)/.exec(readFileSync(`/proc/${pid}/stat`, "utf8")) ?? [])
      : (/^(.*?)\s+(\d+)\s*$/.exec(execFileSync("ps", ["-o", "ucomm=,ppid=", "-p", `${pid}`]).toString()) ?? []);
  return SHELL.test(basename(name)) ? Number(parent) : undefined;
}
