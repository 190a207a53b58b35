import { once } from "node:events";
import { errnoOf, IntercomError } from "../../protocol/errors.ts";
import type { Pane } from "../../protocol/launch.ts";
import { spawn } from "../../system/programs.ts";
import { oneLine, shellQuoted } from "../../util/text.ts";

export interface PaneRequest {
  /** The new session's. */
  name: string;
  project: string;
  cwd: string;
  focus: boolean;
  /** pi and its arguments, and the path of a script that runs that with the right environment. Windows has no script. */
  command: [string, ...string[]];
  script: string | undefined;
}

export interface OpenPane {
  pane: Pane;
  /** Where it is, for the person, as in "a new pane". */
  place: string;
  /** What it shows, and if its program has ended, how. Undefined where that cannot be seen. */
  look(): Promise<{ screen: string; ending?: string | undefined } | undefined>;
  /** From now on it closes when its program ends. */
  release(): Promise<unknown>;
}

export type Cause =
  "HERDR_UNAVAILABLE" | "HERDR_UNSUPPORTED_VERSION" | "PANE_GONE" | "NOT_FOUND" | "TIMEOUT" | "VALIDATION_ERROR";

export function paneError(
  cause: Cause,
  why: string,
  { cwd, command }: Pick<PaneRequest, "cwd" | "command">,
): IntercomError {
  const advice = oneLine(`cd ${shellWord(cwd)} && ${command.map(shellWord).join(" ")}`);
  return new IntercomError(
    "E_PANE",
    `${cause}: ${oneLine(why, 800)} Nothing was sent. To start pi there by hand, run: ${advice}`,
  );
}

/** The pane was opened, and pi ended in it before it had joined. */
export class EndedAtOnce extends IntercomError {
  constructor(why: string, request: PaneRequest) {
    super("E_PANE", paneError("PANE_GONE", why, request).message);
  }
}

export function shellWord(word: string): string {
  if (/^[\w./:=-]+$/.test(word)) return word;
  return process.platform === "win32" ? `"${word}"` : shellQuoted(word);
}

export interface Ran {
  output: string;
  failure?: { cause: Cause; why: string; isMissing: boolean };
}

/** Runs a program with no shell. It never rejects. */
export async function run(
  program: string,
  args: string[],
  options: { timeout: number; env?: NodeJS.ProcessEnv },
): Promise<Ran> {
  const said = { stdout: "", stderr: "" };
  let outcome: unknown;
  try {
    const child = spawn(program, args, {
      env: options.env,
      signal: AbortSignal.timeout(options.timeout),
      windowsHide: true,
    });
    for (const stream of ["stdout", "stderr"] as const) {
      child[stream].setEncoding("utf8").on("data", (text: string) => {
        said[stream] += text;
      });
    }
    [outcome] = await once(child, "close");
  } catch (error) {
    outcome = errnoOf(error);
  }
  if (outcome === 0) return { output: said.stdout };
  const [cause, why]: [Cause, string] =
    outcome === "ABORT_ERR"
      ? ["TIMEOUT", `${program} did not answer in time.`]
      : ["PANE_GONE", `${program} failed: ${said.stderr.trim() || outcome}.`];
  return { output: said.stdout || said.stderr, failure: { cause, why, isMissing: outcome === "ENOENT" } };
}
