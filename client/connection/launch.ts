import type { ChildProcess } from "node:child_process";
import { once } from "node:events";
import { closeSync, existsSync, fstatSync, openSync, readFileSync, statSync } from "node:fs";
import { devNull } from "node:os";
import { basename } from "node:path";
import { errnoOf, IntercomError, messageOf } from "../../protocol/errors.ts";
import type { Config, Settings } from "../../system/config.ts";
import { presentNode } from "../../system/node-path.ts";
import type { Paths } from "../../system/paths.ts";
import { BROKER_FAILED, recordedPid } from "../../system/processes.ts";
import { spawn } from "../../system/programs.ts";
import { oneLine } from "../../util/text.ts";
import { BROKER_SCRIPT } from "../broker-script.ts";

const LONGEST_LOG_BYTES = 1024 * 1024;
/** tsx as a package, a program, a loader or a script. The npm package's broker needs it, and ours is built already. */
const TSX = /(^|[\s=/\\])tsx(@\S+|\.(cmd|exe|ps1)|\/(esm|cjs)|[/\\]dist[/\\]\S+)?(\s|$)/i;

interface Runtime {
  command: string;
  args: string[];
  env?: NodeJS.ProcessEnv;
}

/** The programs that could run the broker, best first. */
export function runtimesFor(
  { brokerCommand, brokerArgs }: Partial<Config>,
  execPath: string = presentNode(),
): Runtime[] {
  const line = [brokerCommand ?? "", ...(brokerArgs ?? [])].join(" ");
  const saysBuiltIn = TSX.test(line) || (brokerCommand === "npx" && !brokerArgs);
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

/** Starts a detached broker, with the first runtime that can run it. */
export class Launch {
  hasEnded = false;
  /** A broker that gave way to another, or was killed, has not failed. */
  failure: IntercomError | undefined;
  readonly ended: Promise<void>;

  constructor(private readonly settings: Settings) {
    this.ended = this.tryRuntimes()
      .catch((error: unknown) => `${messageOf(error)}. Check "brokerCommand" in ${settings.paths.config}.`)
      .then((cause) => {
        this.failure = cause === undefined ? undefined : unavailable(cause);
        this.hasEnded = true;
      });
  }

  /** Resolves when the broker has ended, with the cause if it failed. */
  private async tryRuntimes(): Promise<string | undefined> {
    const { config, paths } = this.settings;
    const runtimes = runtimesFor(config);
    const names = runtimes.map(({ command }) => `"${command}"`).join(" or ");
    let cause = `${names} was not found. Install it, or set "brokerCommand" in ${paths.config}.`;
    for (const runtime of runtimes) {
      const logFd = openLog(paths.log);
      const logStart = fstatSync(logFd).size;
      try {
        const [status] = await once(this.spawnWith(runtime, logFd), "exit");
        if (!status) return undefined;
        const said = existsSync(paths.log) && causeIn(readFileSync(paths.log).subarray(logStart).toString());
        cause = `${said || `It exited with code ${status}.`} (log: ${paths.log})`;
        if (status === BROKER_FAILED) break;
      } catch (error) {
        if (errnoOf(error) !== "ENOENT") throw error;
      }
    }
    return cause;
  }

  /** Closes `logFd`. */
  private spawnWith({ command, args, env }: Runtime, logFd: number): ChildProcess {
    const { config, paths } = this.settings;
    try {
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
      return child;
    } finally {
      closeSync(logFd);
    }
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
