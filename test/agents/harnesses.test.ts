import { readFileSync } from "node:fs";
import { join } from "node:path";
import { describe, expect } from "vitest";
import { CLI, NEW_PI } from "../support/hosts.ts";
import { test } from "../support/test.ts";
import { occurrences } from "../support/until.ts";
import { killAndWait } from "../support/world.ts";
import { claude, codex, gemini, opencode, opencode2 } from "./support/harnesses.ts";
import { beBusy, isOf, mailShownBy } from "./support/steps.ts";

describe.for([
  ["Codex", codex, ["resume", "--last"]],
  ["OpenCode", opencode, ["--continue"]],
  ["OpenCode 2", opencode2, ["--continue"]],
  ["Gemini CLI", gemini, ["--resume", "latest"]],
  ["Claude Code", claude, ["--continue"]],
])("%s", ([, start, resume]) => {
  test("asks a real pi, is asked by it, and reads a note in the middle of a turn, once", async ({ world }) => {
    const [pi, harness] = await Promise.all([world.pi(NEW_PI, "planner"), start(world)]);
    const { model } = harness;
    const run = harness.run("Review it.");
    (await model.next()).intercom({ action: "ask", to: "planner", message: "Which file?" });
    const asked = await pi.model.next();
    const { name } = await world.sees(isOf(harness));
    expect(name).toMatch(new RegExp(`^${harness.name}-project-\\w{4}$`));
    expect(asked.news).toContain(`From ${name}`);
    asked.intercom({ action: "reply", message: "Array<string> in a.ts" });
    await pi.result();
    const answered = await model.next();
    expect(answered.news).toContain("Array<string> in a.ts");

    let finish = await beBusy(world, answered);
    const sent = await pi.use({ action: "send", to: name, message: "a-note" });
    expect(sent.text).toContain("it is working, and reads mail between steps");
    finish();
    const noted = await model.next();
    expect(noted.news).toMatch(/From planner[\s\S]*a-note[\s\S]*not from your user/);

    finish = await beBusy(world, noted);
    (await pi.prompt()).intercom({ action: "ask", to: name, message: "Is a < b?" });
    await world.sees(({ holdup }) => holdup === `waiting on ${name}`);
    finish();
    const questioned = await mailShownBy(harness, "Is a < b?");
    expect(questioned.news).toContain("Is a < b?");
    questioned.intercom({ action: "reply", message: "It is." });
    expect((await pi.result()).text).toContain("It is.");

    const last = await model.next();
    // `pending` may have quoted its start, as a task that is held.
    expect([occurrences(last.text, "a-note\n"), last.asUser?.includes("a-note") ?? false]).toEqual([1, false]);
    last.say();
    expect((await run.done).code).toBe(0);
    expect((await world.cli(["status", sent.details.messageId])).stdout).toBe("read\n");
    expect((await world.cli(["doctor"], { env: harness.env })).stdout).toMatch(/^ok +agent +.* is set up$/m);
  });

  test("is killed and resumed: it keeps its id, reads what was waiting, and is not shown the rest again", async ({
    world,
  }) => {
    const [peer, harness] = [await world.library("peer"), await start(world)];
    const { model } = harness;
    const first = harness.run("Begin.");
    const finish = await beBusy(world, await model.next());
    const { id, pid } = await world.sees(isOf(harness));
    // Stopped, the broker cannot learn that the note was read.
    await peer.send(id, "read-before");
    process.kill(world.brokerPid, "SIGSTOP");
    finish();
    await beBusy(world, await model.next());
    process.kill(-first.child.pid, "SIGKILL");
    await killAndWait(pid);
    await world.killBroker();

    await peer.send(id, "sent-meanwhile");
    const second = harness.run("Go on.", ...resume);
    const turn = await model.next();
    expect(["read-before", "sent-meanwhile"].map((text) => occurrences(turn.text, text))).toEqual([1, 1]);
    turn.say();
    await second.done;
    expect(JSON.parse((await world.cli(["log", "--json"])).stdout).map(({ state }) => state)).toEqual(["read", "read"]);
  });

  test("and a pi in the same checkout learn of each other's changes to a file", async ({ world }) => {
    const [pi, harness] = await Promise.all([world.pi(NEW_PI, "bob"), start(world)]);
    const { model } = harness;
    const path = join(world.cwd, "cart.ts");
    const piWrites = () => pi.use({ path: "cart.ts", content: "one\n" }, "write");
    await piWrites();
    // Codex offers its patch tool only to a model that it knows.
    harness.run("Begin.", ...(harness.name === "codex" ? ["-m", "gpt-5.5"] : []));
    let turn = await model.next();
    if (harness.name === "claude") {
      // It changes no file that it has not read, and knows of changes since. But it lets an edit through that still fits.
      turn.read(path);
      turn = await model.next();
      await piWrites();
    }
    turn.edit(path, "one", "two");
    const edited = await model.next();
    expect(edited.news).toContain('This file was also changed by the session "bob"');
    expect((await piWrites()).text).toContain(`Not written: "cart.ts" was changed by the session "${harness.name}-`);
    if (harness.name === "codex") return;

    edited.write(path, "three\n");
    const refused = await model.next();
    expect([refused.news, readFileSync(path, "utf8")]).toEqual([expect.stringContaining("Not written"), "two\n"]);
    // Claude Code has a guard of its own, which only a read lifts.
    if (harness.name === "claude") return;
    refused.write(path, "three\n");
    await model.next();
    expect(readFileSync(path, "utf8")).toBe("three\n");
  });

  test("is stopped from outside, or whoever tries is told that it cannot be", async ({ world }) => {
    const harness = await start(world);
    const screen = await harness.open("Hello there");
    await beBusy(world, await harness.model.next());
    await world.sees(isOf(harness));
    const { code, stderr } = await world.cli(["stop", "@project"], { env: { USER: "dana" } });
    if (harness.name !== "opencode") {
      expect([code, stderr]).toEqual([1, expect.stringContaining("cannot be stopped from outside")]);
      return;
    }
    expect(code).toBe(0);
    await screen.shows("Stopped by dana");
    await world.sees(({ holdup }) => holdup === "stopped");
  });

  test("reads mail after a command that fails, and is told where an answer to the command will go", async ({
    world,
  }) => {
    const [peer, harness] = [await world.library("peer"), await start(world)];
    harness.run("Begin.");
    const turn = await harness.model.next();
    await peer.send((await world.sees(isOf(harness))).id, "a-note");
    const script = world.file(join(world.cwd, "fail.sh"), `node '${CLI}' send peer Hello; exit 1`);
    turn.shell(`bash '${script}'`);
    const { news } = await harness.model.next();
    for (const text of ["An answer will go to the shared name", "a-note"]) expect(news).toContain(text);
  });

  test("carries on when the broker cannot start", async ({ world }) => {
    world.config({ brokerCommand: "no-such-runtime" });
    const harness = await start(world);
    const run = harness.run("Begin.");
    (await harness.model.next()).intercom({ action: "list" });
    const turn = await harness.model.next();
    expect(turn.news).toContain("E_BROKER_UNAVAILABLE");
    turn.say();
    expect((await run.done).code).toBe(0);
  });
});
