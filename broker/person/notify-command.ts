import { once } from "node:events";
import { rmSync, writeFileSync } from "node:fs";
import { homedir } from "node:os";
import { errnoOf, messageOf } from "../../protocol/errors.ts";
import { TIMING } from "../../protocol/limits.ts";
import type { Call } from "../../protocol/person.ts";
import { withoutAgentMarks } from "../../system/agent-shell.ts";
import { spawn } from "../../system/programs.ts";
import { endOf } from "../../util/characters.ts";
import { expandHome } from "../../util/directories.ts";
import { orUndefined } from "../../util/or-undefined.ts";
import { formatDuration, oneLine } from "../../util/text.ts";

const MOST_AT_ONCE = 8;
const KEPT_OUTPUT_CHARS = 300;
/** What a program has left running in the background may hold its standard error open. */
const LAST_OUTPUT_MS = 100;

export type Command = [program: string, ...args: string[]];

/** Runs the user's `notifyCommand`, and keeps the reason for its last failure in a file that `doctor` reads. */
export class NotifyCommand {
  private running = 0;
  private readonly queue: (() => void)[] = [];

  constructor(private readonly faultFile: string) {}

  get isBusy(): boolean {
    return this.running > 0;
  }

  /** Resolves with why it failed, if it did. Never rejects. */
  async run(command: Command, call: Call): Promise<string | undefined> {
    if (this.running++ >= MOST_AT_ONCE) await new Promise<void>((resolve) => this.queue.push(resolve));
    const failure = await failureOf(command, call).catch((error: unknown) =>
      errnoOf(error) === "ENOENT" ? "was not found" : `could not be started: ${messageOf(error)}`,
    );
    this.running--;
    this.queue.shift()?.();
    const fault = failure && oneLine(`${JSON.stringify(command[0])} ${failure}`);
    orUndefined(() => (fault ? writeFileSync(this.faultFile, fault) : rmSync(this.faultFile, { force: true })));
    return fault;
  }
}

async function failureOf([program, ...args]: Command, call: Call): Promise<string | undefined> {
  const hasGroups = process.platform !== "win32";
  const child = spawn(expandHome(program), args, {
    cwd: homedir(),
    env: { ...withoutAgentMarks(process.env), PI_INTERCOM_TITLE: call.title, PI_INTERCOM_TEXT: call.text },
    stdio: ["pipe", "ignore", "pipe"],
    detached: hasGroups,
    windowsHide: true,
  });
  // A child that could not be started may have no streams.
  await once(child, "spawn");
  let output = "";
  child.stderr.setEncoding("utf8").on("data", (text: string) => {
    output = endOf(output + text, KEPT_OUTPUT_CHARS);
  });
  child.stdin.on("error", () => undefined).end(`${JSON.stringify(call)}\n`);
  let hasHung = false;
  const timer = setTimeout(() => {
    hasHung = true;
    orUndefined(() => (hasGroups && child.pid ? process.kill(-child.pid, "SIGKILL") : child.kill()));
  }, TIMING.notifyCommandMs);
  const [status, signal] = await once(child, "exit").finally(() => clearTimeout(timer));

  if (hasHung) return `had not ended after ${formatDuration(TIMING.notifyCommandMs)}, and was killed`;
  if (status === 0) return undefined;
  if (!child.stderr.closed)
    await once(child.stderr, "close", { signal: AbortSignal.timeout(LAST_OUTPUT_MS) }).catch(() => undefined);
  return `${signal ? `was ended by ${signal}` : `exited with ${status}`}${output.trim() && `: ${output}`}`;
}
