import { execFileSync, spawnSync } from "node:child_process";
import { readFileSync, writeFileSync } from "node:fs";
import { until } from "./until.ts";

export const HAS_TMUX = spawnSync("tmux", ["-V"]).status === 0;

/** A real terminal: one tmux server, on a socket of its own. */
export class Terminal {
  constructor(socket, env, { command, cwd, columns = 100, rows = 30 }) {
    this.tmux = (...args) =>
      execFileSync("tmux", ["-u", "-f", "/dev/null", "-S", socket, ...args], { env, encoding: "utf8" });
    const size = ["-x", String(columns), "-y", String(rows)];
    this.tmux(
      "set",
      "-s",
      "escape-time",
      "0",
      ";",
      "set",
      "-g",
      "remain-on-exit",
      "on",
      ";",
      "new-session",
      "-d",
      ...size,
      "-c",
      cwd,
      ...command,
    );
    this.socket = socket;
    this.pids = this.tmux("display", "-p", "#{pane_pid} #{pid}").trim().split(" ").map(Number);
  }

  get screen() {
    return this.tmux("capture-pane", "-p");
  }

  /** Returns a function that gives every byte that the terminal has been sent since. */
  record() {
    const path = `${this.socket}.bytes`;
    writeFileSync(path, "");
    this.tmux("pipe-pane", `cat >> '${path}'`);
    return () => readFileSync(path, "utf8");
  }

  shows(expected) {
    const isThere = (screen) => (expected instanceof RegExp ? expected.test(screen) : screen.includes(expected));
    return until(
      () => isThere(this.screen),
      () => `${expected} on this screen:\n${this.screen}`,
    );
  }

  hides(text) {
    return until(
      () => !this.screen.includes(text),
      () => `${text} leaving this screen:\n${this.screen}`,
    );
  }

  press(...keys) {
    this.tmux("send-keys", ...keys);
  }

  type(text) {
    this.tmux("send-keys", "-l", "--", text);
  }

  paste(text) {
    this.tmux("set-buffer", "--", text, ";", "paste-buffer", "-p");
  }

  async submit(text) {
    this.type(text);
    await this.shows(text);
    this.press("Enter");
  }
}
