import { once } from "node:events";
import { errnoOf, IntercomError } from "../../protocol/errors.ts";
import { spawn } from "../../system/programs.ts";
import { oneLine, shellQuoted } from "../../util/text.ts";

export interface PaneRequest {
  cwd: string;
  focus: boolean;
  /** The program to run there. */
  pi: string;
  /** What makes the new pi join this intercom. Undefined means unset. */
  variables: Record<string, string | undefined>;
}

export type Cause =
  "HERDR_UNAVAILABLE" | "HERDR_UNSUPPORTED_VERSION" | "PANE_GONE" | "NOT_FOUND" | "TIMEOUT" | "VALIDATION_ERROR";

export function paneError(cause: Cause, why: string, { cwd, pi }: Pick<PaneRequest, "cwd" | "pi">): IntercomError {
  const advice = oneLine(`cd ${shellWord(cwd)} && ${shellWord(pi)}`);
  return new IntercomError(
    "E_PANE",
    `${cause}: ${oneLine(why, 400)} Nothing was sent. To start pi there by hand, run: ${advice}`,
  );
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
export async function run(program: string, args: string[], options: { timeout: number; cwd?: string }): Promise<Ran> {
  const said = { stdout: "", stderr: "" };
  let outcome: unknown;
  try {
    const child = spawn(program, args, {
      cwd: options.cwd,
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
