// Real pi sessions of each earlier release beside one of this release, on one machine and across a link.
import { join } from "node:path";
import { describe, expect } from "vitest";
import { OLD_PI } from "../support/hosts.ts";
import { link } from "../support/machines.ts";
import { HAS_RELEASE, installWhole } from "../support/released.ts";
import { test } from "../support/test.ts";

/** Release 1.0.0 has no links. */
describe.runIf(HAS_RELEASE).for([
  ["1.0", "this machine"],
  ["1.1", "this machine"],
  ["1.2", "this machine"],
  ["1.1", "a link"],
  ["1.2", "a link"],
])("a session of release %s, over %s", ([version, way]) => {
  test("lists this one, waits on it, and is waited on by it", async ({ fleet }) => {
    const near = fleet.add("near");
    const far = way === "a link" ? fleet.add("far") : near;
    const folder = installWhole(far, version);
    const [oldName, newName] = far === near ? ["old", "new"] : ["old@far", "new@near"];
    const current = await near.pi(OLD_PI, "new");
    // Joining with this release's client would replace the far machine's older broker.
    const old = await far.pi(OLD_PI, "old", { extensions: [folder], joins: false });
    if (far !== near) await link(near, ["far", "--", ...far.stdio.with(-3, join(folder, "dist/cli.js"))]);
    await near.seesState(oldName, "idle");

    const working = await old.prompt();
    await near.seesState(oldName, "working");
    const script = near.cli(["wait", oldName]);
    (await current.prompt()).intercom({ action: "wait", to: oldName });
    await near.seesState("new", "waiting");
    old.model.script = (turn) =>
      /waiting on old|tool:intercom/.test(turn.news.split("Other sessions")[1] ?? "")
        ? turn.say()
        : turn.intercom({ action: "list" });
    working.intercom({ action: "list" });
    expect((await current.result()).text).toMatch(/^\*\*old(@far)?\*\* .* idle · /);
    expect((await script).code).toBe(0);
    old.model.script = undefined;

    (await old.prompt()).intercom({ action: "ask", to: newName, message: "Port?" });
    (await current.model.next()).intercom({ action: "reply", message: "8080" });
    expect((await old.result()).text).toContain("8080");
    const running = await current.model.next();
    if (version === "1.2") {
      (await old.prompt()).intercom({ action: "wait", to: newName });
      expect((await near.seesState(oldName, "waiting")).on).toMatchObject([{ name: "new" }]);
      running.intercom({ action: "wait", to: oldName });
      expect((await current.result()).text).toMatch(
        /^E_TARGET_UNABLE: old.* cannot make progress: it is waiting for (you|new)/,
      );
      expect((await old.result()).text).toMatch(/^\*\*new(@near)?\*\* .* idle for/);
    } else await current.finish(running);

    if (version !== "1.0") {
      (await old.prompt()).intercom({ action: "ask", to: newName, message: "And now?" });
      (await current.model.next()).fail(402, "No credit");
      expect((await old.result()).text).toMatch(/^E_TARGET_UNABLE: new.* cannot answer: it has failed: .*No credit/);
      (await current.prompt()).intercom({ action: "ask", to: oldName, message: "And you?" });
      (await old.model.next()).fail(402, "No credit");
      expect((await current.result()).text).toMatch(/^E_TARGET_UNABLE: old.* cannot answer: .*No credit/);
    }
  });
});
