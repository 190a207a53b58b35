import { describe, expect } from "vitest";
import { NEW_PI } from "../support/hosts.ts";
import { playEndings } from "../support/task-endings.ts";
import { test } from "../support/test.ts";
import { until } from "../support/until.ts";
import { killAndWait } from "../support/world.ts";
import { claude, codex, opencode, opencode2 } from "./support/harnesses.ts";
import { beBusy, interrupt, isOf, thank } from "./support/steps.ts";

describe.for([
  ["Codex", codex],
  ["OpenCode", opencode],
  ["OpenCode 2", opencode2],
  ["Claude Code", claude],
])("%s in a terminal", ([, start]) => {
  test("tells its lead of each ending of a task", async ({ world }) => {
    const [lead, harness] = await Promise.all([world.pi(NEW_PI, "lead"), start(world)]);
    const { model } = harness;
    const screen = await harness.open("Hello there");
    (await model.next()).say();
    const { name, pid } = await world.sees(isOf(harness));
    await playEndings(world, lead, name, {
      model,
      prompt: (text) => screen.submit(text).then(() => model.next()),
      async stop() {
        // Claude Code leaves no trace of an Escape that comes before the model's first output.
        if (harness.name === "claude") await beBusy(world, model.turns.at(-1));
        await interrupt(harness, screen);
      },
      kill: () => Promise.all([screen.pids[0], pid].map((each) => killAndWait(each))),
    });
  }, 240_000);

  test("is woken from idle; stays stopped after an interrupt; and tells an asker when its run fails; and is kept from a loop", async ({
    world,
  }) => {
    const [pi, harness] = await Promise.all([world.pi(NEW_PI, "planner"), start(world)]);
    const { model } = harness;
    const screen = await harness.open("Hello there");
    (await model.next()).say();
    const rests = () => world.sees((session) => isOf(harness)(session) && session.status === "idle" && !session.paused);
    const { name } = await rests();

    (await pi.prompt()).intercom({ action: "ask", to: name, message: "Awake?" });
    const woken = await model.next();
    expect([woken.news.includes("Awake?"), woken.asUser?.includes("Awake?") ?? false]).toEqual([true, false]);
    await screen.shows("Intercom mail from planner: Awake?");
    expect(woken.text).not.toContain("Intercom mail from");
    woken.intercom({ action: "reply", message: "I am." });
    expect((await pi.result()).text).toContain("I am.");
    await beBusy(world, await model.next());

    await interrupt(harness, screen);
    await world.sees(({ holdup }) => holdup === "stopped");
    expect((await pi.use({ action: "send", to: name, message: "kept-note" })).text).toContain("stopped");
    await screen.submit("Carry on now");
    const resumed = await model.next();
    expect(resumed.news).toMatch(start === opencode2 ? /kept-note[\s\S]*Carry on now/ : /Carry on now[\s\S]*kept-note/);
    resumed.say();
    await rests();

    (await pi.prompt()).intercom({ action: "ask", to: name, message: "And now?" });
    (await model.next()).fail(402, "No credit");
    expect((await pi.result()).text).toMatch(/^E_TARGET_UNABLE: .*No credit/);

    pi.model.script = (turn) => thank(turn, name);
    model.script = (turn) => thank(turn, "planner");
    const before = model.turns.length;
    await screen.submit("Thank the planner");
    await until(() => [pi.model, model].some(({ turns }) => /loop guard/i.test(turns.at(-1).news)));
    await rests();
    expect(model.turns.length - before).toBeLessThan(20);
  });
});
