import { expect } from "vitest";
import { NEW_PI, ROOT } from "../../support/hosts.ts";
import { HAS_TMUX } from "../../support/terminal.ts";
import { test } from "../../support/test.ts";

test.runIf(HAS_TMUX)("an extension's screen waits for the user only where it holds up a tool", async ({ world }) => {
  const screens = world.extension(`
    const show = (ctx, text) => ctx.ui.custom((_tui, _theme, _keys, done) => ({
      render: () => [text], invalidate() {}, handleInput: () => done(),
    }));
    pi.registerCommand("load", { handler: async (_, ctx) => {
      const shown = show(ctx, "Loading the page");
      setTimeout(() => pi.setSessionName("loading"), 0);
      await shown;
    } });
    pi.on("tool_call", async (_, ctx) => void (await show(ctx, "Allow this?")));`);
  const pi = await world.terminalPi(NEW_PI, "worker", { extensions: [ROOT, screens] });
  await pi.submit("Work.");
  const turn = await pi.model.next();
  const { state: working } = await world.sees(({ name, status }) => name === "worker" && status === "thinking");

  await pi.submit("/load");
  await pi.shows("Loading the page");
  // The new name is published after the screen has opened, and so with the state that goes with it.
  expect((await world.sees("loading")).state.kind).toBe(working.kind);
  pi.press("Enter");
  await pi.hides("Loading the page");

  turn.calls(["bash", { command: "true" }]);
  await pi.shows("Allow this?");
  expect((await world.seesState("loading", "needs-person")).for).toBe("dialog");
});
