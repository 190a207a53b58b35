// Rings the terminal that this process runs in, and raises that terminal's own notification.

import { execFile } from "node:child_process";
import { closeSync, constants, openSync, writeSync } from "node:fs";
import { setTimeout as sleep } from "node:timers/promises";
import { promisify } from "node:util";
import type { BrokerFrames } from "../protocol/frames.ts";
import { ownEnvironment } from "../system/shared-server.ts";
import { orUndefined } from "../util/or-undefined.ts";
import { oneLine } from "../util/text.ts";
import type { Client } from "./client.ts";

export const BELL = "\x07";
const TMUX_MS = 2000;
/** About a second in all, so that the broker hears of a terminal that stays blocked before it stops waiting. */
const WRITE_TRIES = 50;
const WRITE_RETRY_MS = 20;
const CLIENT_FIELDS = [
  "client_tty",
  "client_control_mode",
  "client_activity",
  "session_id",
  "client_termname",
  "client_termtype",
];

type Words = Pick<BrokerFrames["ring"], "title" | "text">;
/** Writes to the process's own terminal. False if it has none. */
type Write = (bytes: string) => boolean | Promise<boolean>;

/** Rings, and tells the broker whether it must try another session. */
export function answerRing(client: Client, frame: BrokerFrames["ring"], write: Write = writeToOwnTerminal): void {
  void ring(frame, write)
    .catch(() => false)
    .then((hasRung) => client.tell("rang", { callId: frame.callId, hasRung }));
}

/** False if no terminal was reached, as in a tmux to which nobody is attached. */
export async function ring(words: Words, write: Write = writeToOwnTerminal): Promise<boolean> {
  const { TMUX, TMUX_PANE, TERM, TERM_PROGRAM, LC_TERMINAL } = ownEnvironment();
  if (!TMUX || !TMUX_PANE) return write(BELL + notificationFor(`${TERM} ${TERM_PROGRAM} ${LC_TERMINAL}`, words));
  // tmux passes a bell on and marks the window, but by default it drops the rest. So that goes around it.
  if (!(await write(BELL))) return false;
  const viewer = await viewerOf(TMUX_PANE);
  return !!viewer && writeTo(viewer.tty, (viewer.hearsBell ? "" : BELL) + notificationFor(viewer.terminal, words));
}

/** The sequence that a terminal with these names understands. Empty for one that has only a bell. */
export function notificationFor(terminal: string, words: Words): string {
  const [title, text] = [oneLine(words.title), oneLine(words.text)];
  // Plain words come first, since ConEmu and its heirs take a number there for a command.
  if (/iterm/i.test(terminal)) return `\x1b]9;pi-intercom, ${title}: ${text}${BELL}`;
  if (/kitty/i.test(terminal)) return `\x1b]99;;${title}: ${text}\x1b\\`;
  if (/Apple_Terminal|vscode|alacritty|^linux/i.test(terminal)) return "";
  return `\x1b]777;notify;${title.replaceAll(";", ",")};${text.replaceAll(";", ",")}${BELL}`;
}

/** The terminal that is attached to the pane's session, or else to another of its server's. The one last used comes first. */
async function viewerOf(pane: string): Promise<{ tty: string; terminal: string; hearsBell: boolean } | undefined> {
  const format = CLIENT_FIELDS.map((field) => `#{${field}}`).join(" ");
  const args = ["display-message", "-p", "-t", pane, "#{session_id}", ";", "list-clients", "-F", format];
  const { stdout } = await promisify(execFile)("tmux", args, { timeout: TMUX_MS });
  const [own, ...lines] = stdout.trim().split("\n");
  const viewers = lines.flatMap((line) => {
    const [tty = "", isControl, usedAt, session, ...names] = line.split(" ");
    return isControl === "1"
      ? []
      : { tty, terminal: names.join(" "), hearsBell: session === own, usedAt: Number(usedAt) };
  });
  return viewers.sort((a, b) => Number(b.hearsBell) - Number(a.hearsBell) || b.usedAt - a.usedAt)[0];
}

async function writeToOwnTerminal(bytes: string): Promise<boolean> {
  return process.platform !== "win32" && writeTo("/dev/tty", bytes);
}

/** Never blocks. A terminal may take nothing, or only a part, while a program draws on it, so this tries again. */
async function writeTo(tty: string, bytes: string): Promise<boolean> {
  const fd = orUndefined(() => openSync(tty, constants.O_WRONLY | constants.O_NOCTTY | constants.O_NONBLOCK));
  if (fd === undefined) return false;
  let rest = Buffer.from(bytes);
  for (let tries = 0; tries < WRITE_TRIES && rest.length > 0; tries++) {
    if (tries > 0) await sleep(WRITE_RETRY_MS);
    rest = rest.subarray(orUndefined(() => writeSync(fd, rest)) ?? 0);
  }
  closeSync(fd);
  return rest.length === 0;
}
