import { errnoOf } from "../../protocol/errors.ts";
import { spawnSync } from "../../system/programs.ts";
import { oneLine } from "../../util/text.ts";

const LONGEST_MS = 60_000;

/** Runs a harness's own command, and returns what it prints. Throws with its last words if it fails. */
export function runHarness(command: string, args: string[]): string {
  const { error, status, stdout, stderr } = spawnSync(command, args, { encoding: "utf8", timeout: LONGEST_MS });
  if (errnoOf(error) === "ENOENT") throw new Error(`${command} is not on the PATH`);
  if (status === 0) return stdout;
  const said = (stderr ?? "").replace(/^WARNING.*$/gm, "").replace(/\s+/g, " ");
  throw new Error(`"${command} ${args.slice(0, 2).join(" ")}" failed: ${oneLine(error?.message ?? said, 300)}`);
}
