import { type ChildProcess, spawn } from "node:child_process";
import { once } from "node:events";
import { closeSync, fstatSync, ftruncateSync, openSync, readFileSync } from "node:fs";
import { basename } from "node:path";
import { fileURLToPath } from "node:url";
import { errnoOf, IntercomError, messageOf } from "../protocol/errors.ts";
import { oneLine } from "../protocol/text.ts";
import type { Config, Settings } from "./config.ts";

/** The same relative path holds from this file and from the bundles in dist. */
const BROKER_SCRIPT = fileURLToPath(new URL("../dist/broker.js", import.meta.url));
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
  const logFd = openSync(log, "a", 0o600);
  try {
    if (fstatSync(logFd).size > LONGEST_LOG_BYTES) ftruncateSync(logFd);
    const logStart = fstatSync(logFd).size;
    const child = await spawnFirst(settings, logFd);
    return {
      ended: () => child.exitCode !== null || child.signalCode !== null,
      failure() {
        if (!child.exitCode) return undefined;
        const cause = causeIn(readFileSync(log).subarray(logStart).toString());
        return unavailable(`${cause ?? `It exited with code ${child.exitCode}.`} (log: ${log})`);
      },
    };
  } finally {
    closeSync(logFd);
  }
}

async function spawnFirst({ config, paths }: Settings, logFd: number): Promise<ChildProcess> {
  const runtimes = runtimesFor(config);
  for (const { command, args, env } of runtimes) {
    const child = spawn(command, [...args, BROKER_SCRIPT], {
      cwd: paths.dir,
      // The broker outlives this process, so this process's debugger flags and preloads are not for it.
      env: { ...process.env, NODE_OPTIONS: undefined, PI_CODING_AGENT_DIR: paths.agentDir, ...env },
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
