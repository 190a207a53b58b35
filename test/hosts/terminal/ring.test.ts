// A terminal refuses a write while another program draws on it, or while its output is paused. A test can bring about the pause.
import { join } from "node:path";
import { describe, expect } from "vitest";
import { ROOT } from "../../support/hosts.ts";
import { HAS_TMUX } from "../../support/terminal.ts";
import { test } from "../../support/test.ts";
import { until } from "../../support/until.ts";

/** Pauses its terminal with Ctrl+S and rings. It lets output go on either just after the first try, or after the last. */
const RING_WHILE_PAUSED = `
  import { execFileSync } from "node:child_process";
  import { constants, openSync, writeSync } from "node:fs";
  import { setTimeout as sleep } from "node:timers/promises";
  import { ring } from ${JSON.stringify(join(ROOT, "client/ring.ts"))};

  const press = (key) => execFileSync("tmux", ["-S", process.env.SERVER, "send-keys", key]);
  const tty = openSync("/dev/tty", constants.O_WRONLY | constants.O_NONBLOCK);
  press("C-s");
  try {
    for (;; await sleep(20)) writeSync(tty, "\\r");
  } catch {
    // The pause has taken effect.
  }
  const ringing = ring({ title: "shop", text: "Which port?" });
  if (process.argv[2] === "last") await ringing;
  press("C-q");
  console.log("has rung:", await ringing);
  setInterval(() => {}, 1000);
`;

function ringWhilePaused(world, lastsThrough) {
  const script = world.file(join(world.home, "ring.mjs"), RING_WHILE_PAUSED);
  const outsideTmux = 'SERVER="$(tmux display -p "#{socket_path}")" exec env -u TMUX -u TMUX_PANE "$@"';
  const tsx = ["--import", join(ROOT, "node_modules/tsx/dist/loader.mjs")];
  return world.terminal({ command: ["sh", "-c", outsideTmux, "sh", process.execPath, ...tsx, script, lastsThrough] });
}

const bellFlagOf = (terminal) => terminal.tmux("display", "-p", "#{window_bell_flag}").trim();

describe.runIf(HAS_TMUX)("a terminal that takes no output", () => {
  test("for a moment is rung as soon as it does", async ({ world }) => {
    const terminal = ringWhilePaused(world, "first");
    await terminal.shows("has rung:");
    expect(terminal.screen).toContain("has rung: true");
    await until(() => bellFlagOf(terminal) === "1");
  });

  test("for long is given up, so that another can be rung", async ({ world }) => {
    const terminal = ringWhilePaused(world, "last");
    await terminal.shows("has rung:");
    expect([terminal.screen.trim(), bellFlagOf(terminal)]).toEqual(["has rung: false", "0"]);
  });
});
