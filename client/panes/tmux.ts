import { type PaneRequest, paneError, run } from "./pane.ts";

const ANSWER_MS = 15_000;

/** Splits this session's pane, and returns the new one's id. */
export async function openInTmux(request: PaneRequest): Promise<string> {
  const { cwd, focus, pi, variables } = request;
  // A pane gets the environment of tmux's server, not of this process.
  const entries = Object.entries({ ...variables, PATH: process.env.PATH });
  const unset = entries.flatMap(([name, value]) => (value === undefined ? ["-u", name] : []));
  const set = entries.flatMap(([name, value]) => (value === undefined ? [] : `${name}=${value}`));
  // tmux takes a word that ends in a semicolon for the end of its command.
  const command = ["env", ...unset, ...set, pi].map((word) => word.replace(/;$/, "\\;"));
  const here = process.env.TMUX_PANE ? ["-t", process.env.TMUX_PANE] : [];
  const split = ["split-window", "-h", ...here, ...(focus ? [] : ["-d"]), "-P", "-F", "#{pane_id}"];
  // tmux would run a `#(…)` in a directory given with -c. Without it, the pane starts where tmux was run.
  const { output, failure } = await run("tmux", [...split, "--", ...command], { cwd, timeout: ANSWER_MS });
  if (failure) throw paneError(failure.cause, failure.why, request);
  return output.trim();
}

export async function isOpenInTmux(paneId: string): Promise<boolean> {
  const { output, failure } = await run("tmux", ["list-panes", "-a", "-F", "#{pane_id} #{pane_dead}"], {
    timeout: ANSWER_MS,
  });
  return failure !== undefined || output.split("\n").includes(`${paneId} 0`);
}
