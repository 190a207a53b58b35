import { chmodSync, existsSync } from "node:fs";
import { join } from "node:path";
import { describe, expect } from "vitest";
import { HOSTS } from "../../support/hosts.ts";
import { HAS_TMUX } from "../../support/terminal.ts";
import { test } from "../../support/test.ts";
import { killAndWait } from "../../support/world.ts";

/** A program that starts pi on `model`. tmux would misread its name. */
function launcherOf(world, host, model) {
  const words = [host.node, ...world.piArguments(host, model)].map((word) => `'${word}'`);
  const launcher = world.file(join(world.home, "launch pi;"), `#!/bin/sh\nexec ${words.join(" ")}`);
  chmodSync(launcher, 0o755);
  return launcher;
}

async function afterSomeWork(world, host, options) {
  const pi = await world.terminalPi(host, "me", { columns: 170, ...options });
  await pi.submit("Some work.");
  (await pi.model.next()).say("Work done.");
  await pi.shows("Work done.");
  return pi;
}

describe.runIf(HAS_TMUX).each(HOSTS)("in a terminal, on pi $version", (host) => {
  test("/handover to a directory opens a pane there, and delivers the edited summary", async ({ world }) => {
    const model = await world.model();
    const name = "#(touch owned) $(touch owned);";
    const cwd = world.folder(`project/${name}`);
    const pi = await afterSomeWork(world, host, { env: { PI_INTERCOM_PI_BIN: launcherOf(world, host, model) } });

    await pi.submit(`/handover "./${name}" Write the tests.`);
    const request = await pi.model.next();
    await pi.shows("Summarising this session");
    request.say("The summary.");
    await pi.shows(/Handover to a new pi in[\s\S]*The summary\./);
    await pi.submit(" And my edit.");
    const { pid } = await world.sees((session) => session.cwd === cwd);
    world.onClose(() => killAndWait(pid));
    expect((await model.next()).news).toMatch(/# Handover from me[\s\S]*The summary\. And my edit\./);
    expect(pi.tmux("list-panes", "-F", "#{pane_active}")).toBe("0\n1\n");
    expect([world.cwd, world.home, cwd].filter((folder) => existsSync(join(folder, "owned")))).toEqual([]);
  });

  test("a handover is begun from the picker or the overlay, and cancelled at either step", async ({ world }) => {
    const pi = await afterSomeWork(world, host);
    const peer = await world.library("peer");
    await pi.submit("/handover");
    await pi.shows(/Hand over to[\s\S]*peer · [\s\S]*A new session in a directory/);
    pi.press("Enter");
    await pi.model.next();
    await pi.shows("Summarising");
    pi.press("Escape");
    await pi.shows("Handover cancelled");

    for (const key of ["Escape", "Enter"]) {
      pi.press("M-m");
      await pi.shows("→   peer");
      pi.press("C-o");
      (await pi.model.next()).say(`Ended with ${key}.`);
      await pi.shows(`Ended with ${key}.`);
      pi.press(key);
      await pi.hides("Ended with");
    }
    expect((await peer.next()).text).toMatch(/Ended with Enter\.$/);

    await pi.submit("/intercom-id");
    await pi.shows(`to: "${(await world.sees("me")).id}"`);
  });

  test("a pane that is opened for a name has that name, and is asked", async ({ world }) => {
    const model = await world.model();
    const pi = await world.terminalPi(host, "me", { columns: 170, env: { PI_BIN: launcherOf(world, host, model) } });
    await pi.submit("Go.");
    const cwd = world.folder("other");
    (await pi.model.next()).intercom({
      action: "ask",
      to: "worker",
      cwd,
      message: "Up?",
      openProjectPaneIfMissing: true,
      focus: false,
    });
    const { pid } = await world.sees("worker");
    world.onClose(() => killAndWait(pid));
    (await model.next()).intercom({ action: "reply", message: "Yes." });
    expect((await pi.model.next()).news).toMatch(/Reply from worker[\s\S]*Yes\.[\s\S]*in a new pane/);
    expect(pi.tmux("list-panes", "-F", "#{pane_active}")).toBe("1\n0\n");
  });

  test("a pi that ends in its new pane is reported at once", async ({ world }) => {
    const pi = await world.terminalPi(host, "me", { env: { PI_BIN: "false" } });
    await pi.submit("Go.");
    const cwd = world.folder("other");
    (await pi.model.next()).intercom({
      action: "send",
      cwd,
      message: "Hi.",
      openProjectPaneIfMissing: true,
      focus: false,
    });
    expect((await pi.model.next()).news).toContain("E_PANE: PANE_GONE");
  });
});
