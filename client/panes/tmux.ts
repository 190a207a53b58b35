import { basename } from "node:path";
import type { Pane } from "../../protocol/launch.ts";
import { ownEnvironment } from "../../system/shared-server.ts";
import { startOf } from "../../util/characters.ts";
import type { OpenPane, PaneRequest, Ran } from "./pane.ts";
import { paneError, run } from "./pane.ts";

const ANSWER_MS = 15_000;
/** A pane is split only if both halves keep this width. */
const LEAST_COLUMNS = 80;
const FOR_TMUX = /^(PATH|HOME|USER|LOGNAME|SHELL|TERM|TZ|LANG|LC_\w+|TMUX\w*|XDG_\w+)$/;
const NO_TMUX = "Sessions are started in tmux, which is not installed. Install it, for example with apt or brew.";

/** Each opening changes where the next one belongs. */
let lastOpening: Promise<unknown> = Promise.resolve();

export function openInTmux(request: PaneRequest): Promise<OpenPane> {
  const opening = lastOpening.then(() => open(request));
  lastOpening = opening.catch(() => undefined);
  return opening;
}

/** Does nothing if the pane has gone. A new server on the same socket gives out the same ids again, so the process is compared. */
export async function closeInTmux(pane: Pane): Promise<void> {
  const { output } = await tmuxOf(pane, "display-message", "-p", "#{pane_pid}");
  if (output.trim() === String(pane.pid)) await tmuxOf(pane, "kill-pane");
}

async function open(request: PaneRequest): Promise<OpenPane> {
  const { args, place } = await placeFor(request);
  const report = ["-P", "-F", "#{pane_id} #{pane_pid} #{socket_path}"];
  const { output, failure } = await tmux(...args, ...report, "--", "sh", request.script ?? "");
  if (failure)
    throw failure.isMissing ? paneError("NOT_FOUND", NO_TMUX, request) : paneError(failure.cause, failure.why, request);
  const [id = "", pid, ...socket] = output.trim().split(" ");
  const pane: Pane = { program: "tmux", id, pid: Number(pid), socket: socket.join(" ") };
  return {
    pane,
    place,
    look: () => lookAt(pane),
    release: () => tmuxOf(pane, "set-option", "-p", "remain-on-exit", "off"),
  };
}

async function placeFor({ name, project, focus }: PaneRequest): Promise<{ args: string[]; place: string }> {
  const { TMUX, TMUX_PANE = "" } = ownEnvironment();
  const window = ["-n", plainWord(name)];
  if (!TMUX) {
    const session = `intercom-${plainWord(basename(project))}`;
    const isNew = (await tmux("has-session", "-t", `=${session}`)).failure !== undefined;
    const args = isNew
      ? ["new-session", "-d", "-s", session, "-x", "120", "-y", "40"]
      : ["new-window", "-d", "-t", `=${session}:`];
    return { args: [...args, ...window], place: `a detached tmux session (to see it: tmux attach -t ${session})` };
  }
  const stay = focus ? [] : ["-d"];
  const [columns, session = ""] = (
    await tmux("display-message", "-p", "-t", TMUX_PANE, "#{pane_width} #{session_id}")
  ).output
    .trim()
    .split(" ");
  return Number(columns) > 2 * LEAST_COLUMNS
    ? { args: ["split-window", "-h", ...stay, "-t", TMUX_PANE], place: "a new pane" }
    : { args: ["new-window", ...stay, "-t", `${session}:`, ...window], place: "a new tmux window" };
}

async function lookAt(pane: Pane): Promise<{ screen: string; ending?: string | undefined }> {
  const stateOf = async (): Promise<string[]> =>
    (await tmuxOf(pane, "display-message", "-p", "#{pane_id} #{pane_dead} #{pane_dead_status}")).output
      .trim()
      .split(" ");
  let [id, isDead, status] = await stateOf();
  // tmux can miss the end of a pane's process until another child of its own has ended.
  if (isDead === "1" && !status) [id, isDead, status] = await tmuxOf(pane, "run-shell", "true").then(stateOf);
  if (id !== pane.id) return { screen: "", ending: "its pane was closed" };
  const { output } = await tmuxOf(pane, "capture-pane", "-p", "-J", "-S", "-50");
  const ending = status ? `it exited with status ${status}` : "it was killed";
  return { screen: output.replace(/^Pane is dead.*$/m, "").trim(), ending: isDead === "1" ? ending : undefined };
}

/** tmux would run a `#(…)` in a name, and takes "." and ":" for parts of an address. */
function plainWord(text: string): string {
  const composed = text.normalize("NFC");
  return startOf(composed.replace(/[^\p{L}\p{N}_-]+/gu, "-").replace(/^-+/, ""), 40) || "pi";
}

function tmuxOf({ id, socket = "" }: Pane, command: string, ...args: string[]): Promise<Ran> {
  return tmux("-S", socket, command, "-t", id, ...args);
}

/** A server that this starts gives its environment to every later pane, of any project or of the person's. So it gets no secret. */
function tmux(...args: string[]): Promise<Ran> {
  const env = Object.fromEntries(Object.entries(ownEnvironment()).filter(([name]) => FOR_TMUX.test(name)));
  return run("tmux", args, { timeout: ANSWER_MS, env });
}
