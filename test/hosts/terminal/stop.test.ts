import { describe, expect } from "vitest";
import { HOSTS, NEW_PI, OLD_PI } from "../../support/hosts.ts";
import { link } from "../../support/machines.ts";
import { HAS_TMUX } from "../../support/terminal.ts";
import { test } from "../../support/test.ts";
import { occurrences } from "../../support/until.ts";

/** Has the session run a command that never ends. */
async function runTool(world, pi, name) {
  (await pi.model.next()).calls(["bash", { command: world.gate().command }]);
  await world.sees((session) => session.name === name && session.status === "tool:bash");
}

describe.runIf(HAS_TMUX).each(HOSTS)("stopping a session on pi $version", (host) => {
  test("works from the overlay, /intercom and the command, and its terminal says who did it", async ({ world }) => {
    const [pi, worker] = [await world.terminalPi(host, "planner"), await world.terminalPi(host, "worker")];
    const script = await world.library("ci");
    await worker.submit("Work.");
    await runTool(world, worker, "worker");
    pi.press("M-m");
    await pi.shows("ctrl+x stop");
    pi.type("worker");
    await pi.shows(/→ {3}worker/);
    pi.press("C-x");
    await pi.shows(/Stopped worker\.[\s\S]*worker +stopped/);
    await worker.shows("Stopped by the person at planner.");
    expect(occurrences(worker.screen, "Stopped by")).toBe(1);
    pi.press("Escape");
    await pi.hides("╭─");

    await script.send("worker", "kept-note");
    await worker.shows("1 unread");
    expect(worker.model.turns).toHaveLength(1);
    await pi.submit("/intercom send worker Do it differently.");
    await runTool(world, worker, "worker");
    expect(worker.model.turns.at(-1).news).toMatch(/kept-note[\s\S]*Do it differently/);
    await pi.submit("/intercom stop @project");
    await pi.shows("Stopped worker.");

    await worker.submit("Again.");
    await worker.model.next();
    const stopped = await world.cli(["stop", "@project"], { env: { USER: "dana" } });
    expect(stopped).toEqual({ code: 0, stdout: "planner had no run to stop.\nStopped worker.\n", stderr: "" });
    await worker.shows("Stopped by dana with pi-intercom stop.");
    expect(pi.screen).not.toContain("Stopped by");
    expect(await world.cli(["stop", "ci"])).toMatchObject({
      code: 1,
      stderr: expect.stringContaining("ci cannot be stopped from outside"),
    });
  });

  test("cancels the wait for a retry", async ({ world }) => {
    world.piSettings({ retry: { enabled: true, baseDelayMs: 4000 } });
    const worker = await world.terminalPi(host, "worker");
    await worker.submit("Work.");
    (await worker.model.next()).fail(503, "Overloaded");
    await worker.shows("Retrying");
    expect(JSON.parse((await world.cli(["stop", "worker", "--json"])).stdout)).toMatchObject([{ wasRunning: true }]);
    await world.sees(({ holdup }) => holdup === "stopped");
    expect(worker.model.turns).toHaveLength(1);
  });
});

test.runIf(HAS_TMUX)("a stop crosses a link, and is refused while that is down", async ({ fleet }) => {
  const [near, far] = [fleet.add("near"), fleet.add("far")];
  const [pi, worker] = [await near.terminalPi(OLD_PI, "planner"), await far.terminalPi(NEW_PI, "worker")];
  await link(near, ["far", "--", ...far.stdio]);
  await worker.submit("Work.");
  await runTool(far, worker, "worker");
  await near.sees(({ status }) => status === "tool:bash");
  await pi.submit("/intercom stop worker@far");
  await pi.shows("Stopped worker@far.");
  await worker.shows("Stopped by the person at planner on near.");

  await near.dropLinks();
  await far.reaches(near, false);
  expect((await far.cli(["stop", "planner@near"])).stderr).toMatch(/E_LINK_DOWN.*planner@near cannot be stopped/);
});
