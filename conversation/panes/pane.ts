import { execFile } from "node:child_process";
import { IntercomError } from "../../protocol/errors.ts";
import { oneLine, shellQuoted } from "../../protocol/text.ts";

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
export function run(program: string, args: string[], options: { timeout: number; cwd?: string }): Promise<Ran> {
  return new Promise((resolve) => {
    execFile(program, args, { ...options, windowsHide: true }, (error, output, complaints) => {
      if (!error) return resolve({ output });
      const cause = error.killed ? "TIMEOUT" : "PANE_GONE";
      const why = error.killed
        ? `${program} did not answer in time.`
        : `${program} failed: ${complaints.trim() || error.code}.`;
      resolve({ output: output || complaints, failure: { cause, why, isMissing: error.code === "ENOENT" } });
    });
  });
}
