import { readFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { expect } from "vitest";
import { ROOT } from "../support/hosts.ts";
import { installSecondRelease } from "../support/released.ts";
import { test } from "../support/test.ts";
import { claude } from "./support/harnesses.ts";

async function runsOnce({ run, model }, ...flags) {
  const running = run("hello", ...flags);
  (await model.next()).say("hi");
  expect(await running.done).toEqual({ code: 0, stdout: "hi\n", stderr: "" });
}

test("claude -p ends, with or without our server", async ({ world }) => {
  const harness = await claude(world);
  await runsOnce(harness);
  await runsOnce(harness, "--strict-mcp-config");
});

test("a set-up by release 1.1.0 no longer hangs it after an update; doctor finds it, and setup mends it", async ({
  world,
}) => {
  const [harness, released] = [await claude(world), installSecondRelease(world)];
  const { env } = harness;
  await world.cli(["setup", "claude", "--remove"], { env });
  expect((await world.run(process.execPath, [released, "setup", "claude"], { env })).code).toBe(0);
  for (const file of [".claude.json", ".claude/settings.json"].map((name) => join(world.home, name))) {
    world.file(file, readFileSync(file, "utf8").replaceAll(dirname(released), join(ROOT, "dist")));
  }
  await runsOnce(harness);
  expect((await world.cli(["doctor"], { env })).stdout).toMatch(/^FAULT +agent +Claude Code.*setup claude/m);
  expect((await world.cli(["setup", "claude"], { env })).stdout).toMatch(/Updated the hooks[\s\S]*without asking/);
  expect((await world.cli(["doctor"], { env })).code).toBe(0);
});

test("--name is its name", async ({ world }) => {
  (await claude(world)).run("hello", "--name", "reviewer");
  expect((await world.sees("reviewer")).model).toBe("claude");
});

test("its subagent is a session of its own, and is not given its parent's mail", async ({ world }) => {
  const [peer, { run, model }] = [await world.library("peer"), await claude(world)];
  run("Begin.");
  const task = { description: "Help", prompt: "Child's task", subagent_type: "general-purpose" };
  (await model.next()).call("Agent", { ...task, run_in_background: false });
  const child = await model.next();
  const parent = await world.sees((session) => session.model === "claude");
  await peer.send(parent.id, "for-the-parent");
  child.intercom({ action: "pending" });
  const listed = await model.next();
  expect([listed.text.includes("Child's task"), listed.text.includes("for-the-parent")]).toEqual([true, false]);
  await world.sees(({ subagent }) => subagent?.supervisorId === parent.id);
  listed.intercom({ action: "ask", to: parent.id, message: "Which file?" });
  const told = await model.next();
  expect(told.news).toMatch(/E_TARGET_UNABLE.*reads nothing until you finish/);
  told.say();
  expect((await model.next()).news).toContain("for-the-parent");
});

// On Windows a hook finds its server by a folder, and not by its parent process.
test.for(["Linux", "Windows"])(
  "it is listed in the worktree that it enters, with hooks as on %s",
  async (system, { world }) => {
    const [[project], { run, model }] = [world.repository("project"), await claude(world)];
    if (system === "Windows") {
      const [file, preload] = [join(world.home, ".claude/settings.json"), join(ROOT, "test/support/as-windows.cjs")];
      const settings = JSON.parse(readFileSync(file, "utf8"));
      for (const hook of Object.values(settings.hooks)
        .flat()
        .flatMap(({ hooks }) => hooks))
        hook.command = `export NODE_OPTIONS='--require ${preload}'; ${hook.command}`;
      world.file(file, JSON.stringify(settings));
    }
    const peer = await world.library("peer");
    const place = async () => {
      const { cwd, branch, projectRoot } = await world.sees("coder");
      return [cwd, branch, projectRoot];
    };
    run("Begin.", "--name", "coder", "--allowedTools", "EnterWorktree,ExitWorktree,Bash");
    (await model.next()).shell("cd src");
    const inSubfolder = await model.next();
    expect(await place()).toEqual([project, "main", project]);

    inSubfolder.call("EnterWorktree", { name: "cart" });
    const [inWorktree, worktree] = [await model.next(), join(project, ".claude/worktrees/cart")];
    expect(await place()).toEqual([worktree, world.git(worktree, "branch", "--show-current"), project]);
    world.git(worktree, "switch", "-c", "colours");
    await world.sees(({ branch }) => branch === "colours");
    await world.killBroker();
    expect(await place()).toEqual([worktree, "colours", project]);

    await peer.send("coder", "for-the-worktree");
    inWorktree.work();
    const told = await model.next();
    expect(told.news).toContain("for-the-worktree");
    told.call("ExitWorktree", { action: "keep" });
    await model.next();
    expect(await place()).toEqual([project, "main", project]);
  },
);
