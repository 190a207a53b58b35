import { type ChildProcess, spawn } from "node:child_process";
import { once } from "node:events";
import { closeSync, existsSync, fstatSync, openSync, readFileSync, statSync } from "node:fs";
import { devNull } from "node:os";
import { basename } from "node:path";
import { errnoOf, IntercomError, messageOf } from "../../protocol/errors.ts";
import type { Paths } from "../../protocol/paths.ts";
import { recordedPid } from "../../protocol/processes.ts";
import { oneLine } from "../../protocol/text.ts";
import { BROKER_SCRIPT } from "../broker-script.ts";
import type { Config, Settings } from "../config.ts";

const LONGEST_LOG_BYTES = 1024 * 1024;

interface Runtime {
  command: string;
  args: string[];
  env?: NodeJS.ProcessEnv;
}

/** The programs that could run the broker, best first. */
export function runtimesFor({ brokerCommand, brokerArgs }: Config, execPath: string = process.execPath): Runtime[] {
  const saysBuiltIn =
    (brokerCommand ?? "npx") === "npx" && (brokerArgs?.join(" ") ?? "--no-install tsx") === "--no-install tsx";
  const args = saysBuiltIn ? [] : (brokerArgs ?? []);
  if (brokerCommand && !saysBuiltIn) return [{ command: brokerCommand, args }];

  // In a standalone pi, execPath is pi itself, and running it would start another session.
  const isRuntime = /^(node|nodejs|bun)[\d.-]*(\.exe)?$/i.test(basename(execPath));
  return [
    ...(isRuntime ? [{ command: execPath, args }] : []),
    { command: "node", args },
    { command: "bun", args },
    ...(process.versions.bun ? [{ command: execPath, args, env: { BUN_BE_BUN: "1" } }] : []),
  ];
}

export interface Launch {
  ended(): boolean;
  /** Undefined unless the process has failed. One that gave way to another broker, or was killed, has not. */
  failure(): IntercomError | undefined;
}

/** Starts a detached broker. Rejects if no runtime can be started. */
export async function launchBroker(settings: Settings): Promise<Launch> {
  const { log } = settings.paths;
  const logFd = openLog(log);
  try {
    const logStart = fstatSync(logFd).size;
    const child = await spawnFirst(settings, logFd);
    return {
      ended: () => child.exitCode !== null || child.signalCode !== null,
      failure() {
        if (!child.exitCode) return undefined;
        const cause = existsSync(log) && causeIn(readFileSync(log).subarray(logStart).toString());
        return unavailable(`${cause || `It exited with code ${child.exitCode}.`} (log: ${log})`);
      },
    };
  } finally {
    closeSync(logFd);
  }
}

/** Windows cannot shorten a file through a handle that appends, so a long log is emptied by how it is opened. */
export function logFlagsFor(size: number): "a" | "w" {
  return size > LONGEST_LOG_BYTES ? "w" : "a";
}

function openLog(path: string): number {
  try {
    return openSync(path, logFlagsFor(statSync(path, { throwIfNoEntry: false })?.size ?? 0), 0o600);
  } catch {
    // No log is worth a broker that does not start.
    return openSync(devNull, "w");
  }
}

async function spawnFirst({ config, paths }: Settings, logFd: number): Promise<ChildProcess> {
  const runtimes = runtimesFor(config);
  for (const { command, args, env } of runtimes) {
    const child = spawn(command, [...args, BROKER_SCRIPT], {
      cwd: paths.dir,
      // The broker outlives this process, so this process's debugger flags and preloads are not for it.
      env: {
        ...process.env,
        NODE_OPTIONS: undefined,
        PI_CODING_AGENT_DIR: paths.agentDir,
        PI_INTERCOM_TRUST_PIPE: config.trustPipe ? "1" : undefined,
        ...env,
      },
      stdio: ["ignore", "ignore", logFd],
      detached: true,
      windowsHide: true,
    });
    child.unref();
    try {
      await once(child, "spawn");
      return child;
    } catch (error) {
      if (errnoOf(error) !== "ENOENT")
        throw unavailable(`${messageOf(error)}. Check "brokerCommand" in ${paths.config}.`);
    }
  }
  const tried = runtimes.map(({ command }) => `"${command}"`).join(" or ");
  throw unavailable(`${tried} was not found. Install it, or set "brokerCommand" in ${paths.config}.`);
}

/** The broker writes one line. A runtime that cannot load it writes a stack trace around the line that matters. */
function causeIn(output: string): string | undefined {
  const lines = output.trim().split("\n");
  return oneLine(lines.find((line) => /^\w*Error\b/.test(line)) ?? lines.at(-1) ?? "", 600) || undefined;
}

export function unavailable(why: string, cause?: unknown): IntercomError {
  return new IntercomError("E_BROKER_UNAVAILABLE", `The intercom broker could not start: ${why}`, { cause });
}

/** For a broker that is there but says nothing, as one that was stopped with Ctrl+Z or a debugger does. */
export function silentBroker(paths: Paths): IntercomError {
  const pid = recordedPid(paths)?.pid;
  const kill = process.platform === "win32" ? `taskkill /f /pid ${pid}` : `kill -9 ${pid}`;
  const text = pid
    ? `The intercom broker, process ${pid}, does not answer. End it with "${kill}"; sessions start another and lose nothing.`
    : `The intercom broker does not answer. End the process that listens on ${paths.socket}; sessions start another and lose nothing.`;
  return new IntercomError("E_BROKER_UNAVAILABLE", text);
}
