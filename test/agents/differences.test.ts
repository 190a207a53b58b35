import { existsSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { expect } from "vitest";
import { CLI, NEW_PI } from "../support/hosts.ts";
import { test } from "../support/test.ts";
import { occurrences, until } from "../support/until.ts";
import { claude, codex, gemini, opencode, opencode2, opencode2OnService, pathWith } from "./support/harnesses.ts";
import { isOf, mailShownBy } from "./support/steps.ts";

test.for([
  ["Codex", codex],
  ["Gemini CLI", gemini],
  ["Claude Code", claude],
])("%s goes on at the end of a turn for mail that came during its last words", async ([, start], { world }) => {
  const [peer, harness] = [await world.library("peer"), await start(world)];
  const run = harness.run("Begin.");
  const turn = await harness.model.next();
  await peer.send((await world.sees(isOf(harness))).id, "late-note");
  turn.say();
  const next = await mailShownBy(harness, "late-note");
  expect(occurrences(next.text, "late-note")).toBe(1);
  next.say();
  expect((await run.done).code).toBe(0);
});

test("an idle Gemini CLI cannot be woken, and the list, an asker and a lead are told so", async ({ world }) => {
  const [pi, harness] = await Promise.all([world.pi(NEW_PI, "planner"), gemini(world)]);
  const screen = await harness.open("Hello there");
  (await harness.model.next()).say();
  const { name } = await world.sees(({ holdup }) => holdup?.includes("its user next writes"));
  expect((await pi.use({ action: "ask", to: name, message: "Awake?" })).text).toMatch(
    /^E_TARGET_UNABLE: .*cannot be woken/,
  );
  await screen.submit("Any mail");
  const turn = await harness.model.next();
  expect(turn.news).toMatch(/Any mail[\s\S]*From planner[\s\S]*Awake\?/);

  turn.intercom({ action: "reply", message: "Now I am." });
  await pi.finish(await pi.model.next());
  (await harness.model.next()).say();
  await world.sees(({ holdup }) => holdup?.includes("its user next writes"));
  (await pi.prompt()).calls(
    ["intercom", { action: "send", to: name, message: "a-task" }],
    ["intercom", { action: "wait" }],
  );
  expect((await pi.model.next()).results[1]).toMatch(
    /^E_TARGET_UNABLE: .*cannot make progress on your task: it cannot be woken/,
  );
});

test.for([
  ["Codex", codex],
  ["OpenCode 2", opencode2OnService],
])("two terminals of %s in one directory, on one background server, are two sessions", async ([, start], { world }) => {
  const [peer, harness] = [await world.library("peer"), await start(world)];
  await harness.startDaemon?.();
  const screens = [];
  for (const prompt of ["First one", "Second one"]) {
    screens.push(await harness.open(prompt));
    (await harness.model.next()).say();
  }
  const idle = async () => (await peer.list()).filter((session) => isOf(harness)(session) && session.status === "idle");
  await until(async () => (await idle()).length === 2);
  const [first, second] = await idle();
  expect(first.pid).toBe(second.pid);
  await peer.send(second.id, "for-the-second");
  const woken = await harness.model.next();
  expect(["First one", "Second one", "for-the-second"].map((text) => woken.text.includes(text))).toEqual([
    false,
    true,
    true,
  ]);
});

test.for([
  ["Codex", codex, /Allow the intercom/, "-s", "read-only", "-a", "on-request"],
  ["OpenCode", opencode, "intercom_send"],
  ["OpenCode 2", opencode2, "intercom_send"],
  ["Gemini CLI", gemini, "Allow once"],
  ["Claude Code", claude, "Do you want to proceed"],
])(
  "under confirmSend, %s asks its user before a send, and is listed so",
  async ([, start, question, ...flags], { world }) => {
    world.config({ confirmSend: true });
    const [peer, harness] = [await world.library("peer"), await start(world)];
    const screen = await harness.open("Tell the peer", ...flags);
    const turn = await harness.model.next();
    await world.sees(isOf(harness));
    turn.intercom({ action: "send", to: "peer", message: "approved-note" });
    await screen.shows(question);
    await world.sees(({ holdup }) => holdup === "waiting for its user");
    expect(peer.inbox).toEqual([]);
    // Some drop the first keys after a question.
    await until(() => peer.inbox.length > 0 || screen.press("Enter"), undefined, 500);
    expect(peer.inbox).toMatchObject([{ text: "approved-note" }]);
    await world.sees((session) => isOf(harness)(session) && !session.holdup);
  },
);

test("Codex's config is as it was after set-up, set-up again and removal; a broken one is left alone", async ({
  world,
}) => {
  const before = '# Mine.\nmodel = "a" # why\n\n[mcp_servers.other]\ncommand = "x" # mine too\n';
  const file = world.file(join(world.home, ".codex/config.toml"), before);
  const env = { PATH: pathWith(world, "codex") };
  const setUp = (...more) => world.cli(["setup", "codex", ...more], { env });
  expect((await setUp()).stdout).toMatch(/^Added the MCP server.*\nAdded the hooks[\s\S]*\/hooks/);
  expect((await setUp()).stdout).toMatch(/already has the MCP server.*\n.*already has the hooks/);
  const own = 'tool_timeout_sec = 900 # mine\nenv = { PI_INTERCOM_SCOPE_ID = "team" }\n';
  const withOwn = readFileSync(file, "utf8") + own;
  world.file(file, withOwn.replace(/[^"]*\/node(?=")/, "/gone/node"));
  expect([(await setUp()).stdout, readFileSync(file, "utf8")]).toEqual([expect.stringMatching(/^Updated/), withOwn]);
  await setUp("--remove");
  expect([readFileSync(file, "utf8"), existsSync(join(world.home, ".codex/hooks.json"))]).toEqual([before, false]);

  world.file(file, "model = [");
  expect(await setUp()).toMatchObject({
    code: 1,
    stdout: expect.stringMatching(/by hand:\n\[mcp_servers\.intercom\]/),
  });
  expect(readFileSync(file, "utf8")).toBe("model = [");
});

test("Gemini CLI takes back a turn that is interrupted or fails, and its mail comes again with the next prompt", async ({
  world,
}) => {
  const [peer, harness] = [await world.library("peer"), await gemini(world)];
  const screen = await harness.open("Hello there");
  (await harness.model.next()).say();
  const { id } = await peer.send((await world.sees(({ holdup }) => holdup?.includes("its user next"))).id, "a-note");
  const shownBy = async (prompt) => {
    await screen.submit(prompt);
    const turn = await harness.model.next();
    expect(occurrences(turn.text, "a-note")).toBe(1);
    return turn;
  };
  await shownBy("Second prompt");
  screen.press("Escape");
  await screen.shows(/cancelled/i);
  screen.press("C-u");
  (await shownBy("Third prompt")).fail(402, "No credit");
  await screen.shows("No credit");
  (await shownBy("Fourth prompt")).say();
  await until(async () => (await peer.status(id)).state === "read");
});

test("a subagent of Gemini CLI is not given its parent's mail", async ({ world }) => {
  const [peer, harness] = [await world.library("peer"), await gemini(world)];
  harness.run("Begin.");
  (await harness.model.next()).call("invoke_agent", { agent_name: "generalist", prompt: "Child's task" });
  const child = await harness.model.next();
  await peer.send((await world.sees(isOf(harness))).id, "for-the-parent");
  child.intercom({ action: "pending" });
  const listed = await harness.model.next();
  expect([listed.text.includes("Child's task"), listed.text.includes("for-the-parent")]).toEqual([true, false]);
  listed.call("complete_task", { result: { response: "Done." } });
  expect((await harness.model.next()).news).toContain("for-the-parent");
});

test.for([
  ["Codex", codex, "/new"],
  ["OpenCode", opencode, "/new"],
  ["Gemini CLI", gemini, "/clear"],
  ["Claude Code", claude, "/clear"],
])("in %s, a sender to the earlier conversation is told of the new one", async ([, start, command], { world }) => {
  const [peer, harness] = [await world.client("peer"), await start(world)];
  const screen = await harness.open("First one");
  (await harness.model.next()).say();
  const { id } = await world.sees((session) => isOf(harness)(session) && session.status === "idle");
  await screen.command(command, () => !screen.screen.includes("First one"));
  await screen.submit("Second one");
  const next = await world.sees((session) => isOf(harness)(session) && session.id !== id);
  expect(await peer.send({ to: id }, { content: { text: "Still there?" } })).toMatchObject({
    state: "queued",
    movedTo: { id: next.id },
  });
});

test.for([
  ["Codex", codex],
  ["Claude Code", claude],
])("%s takes the name that its user gives it, and no automatic title", async ([, start], { world }) => {
  const [peer, harness] = [await world.library("peer"), await start(world)];
  const screen = await harness.open("hello");
  (await harness.model.next()).say();
  await world.sees((session) => isOf(harness)(session) && session.status === "idle");
  await screen.submit("again");
  (await harness.model.next()).say();
  expect((await peer.list()).find(isOf(harness)).name).toMatch(/-project-/);
  await screen.command("/rename reviewer", async () => (await peer.list()).some(({ name }) => name === "reviewer"));
});

test("in Codex's sandbox, the command names that and points to the tool", async ({ world }) => {
  const [, { env }] = [await world.library("peer"), await codex(world)];
  for (const command of ["list", "doctor"]) {
    // Through a pipe, since the sandbox also refuses the sockets that Node gives a child for its output.
    const script = `codex sandbox -c 'sandbox_mode="workspace-write"' -- node '${CLI}' ${command} 2>&1 | cat`;
    const { stdout } = await world.run("sh", ["-c", script], { env });
    expect(stdout).toMatch(/The sandbox of Codex.*Use the intercom tool/);
    expect(stdout).not.toMatch(/Remove|could not start/);
  }
});

test.for([
  ["OpenCode", opencode, "task", { subagent_type: "general" }],
  ["OpenCode 2", opencode2, "subagent", { agent: "general" }],
])("a subagent of %s that asks its parent is told not to wait", async ([, start, tool, which], { world }) => {
  const { run, model, name } = await start(world);
  run("Begin.");
  (await model.next()).calls([tool, { description: "Help", prompt: "Child's task", ...which }]);
  const child = await model.next();
  child.intercom({ action: "ask", to: (await world.sees(isOf({ name }))).id, message: "Which file?" });
  expect((await model.next()).news).toMatch(/E_TARGET_UNABLE.*reads nothing until you finish/);
});

test("an earlier conversation of OpenCode joins again when its user returns to it", async ({ world }) => {
  const [peer, harness] = [await world.library("peer"), await opencode(world)];
  const screen = await harness.open("First one");
  (await harness.model.next()).say();
  const { id } = await world.sees((session) => isOf(harness)(session) && session.status === "idle");
  await screen.command("/new", () => !screen.screen.includes("First one"));
  await screen.submit("Second one");
  (await harness.model.next()).say();
  await peer.send(id, "kept-note");
  await screen.command("/sessions", () => screen.screen.includes("Search"));
  screen.press("Down", "Enter");
  await screen.shows("First one");
  await screen.submit("Back again");
  expect((await harness.model.next()).news).toContain("kept-note");
});

const HELP = { description: "Help", prompt: "Child's task" };

test.for([
  [
    "Claude Code",
    claude,
    (turn) => turn.call("Agent", { ...HELP, subagent_type: "general-purpose", run_in_background: false }),
  ],
  ["Codex", codex, (turn) => turn.subagent("spawn_agent", { message: HELP.prompt })],
  ["Gemini CLI", gemini, (turn) => turn.call("invoke_agent", { agent_name: "generalist", prompt: HELP.prompt })],
])(
  "a subagent of %s leaves when it has finished, while its parent works on",
  async ([, start, delegate], { world }) => {
    const [peer, { run, model }] = [await world.library("peer"), await start(world)];
    const childsTurn = async () => {
      const turn = await model.next();
      return turn.asUser.includes("Parent's task") ? childsTurn() : turn;
    };
    run("Parent's task");
    delegate(await model.next());
    (await childsTurn()).intercom({ action: "list" });
    const last = await childsTurn();
    const { id, subagent } = await world.sees((session) => session.subagent);
    if (start === gemini) last.call("complete_task", { result: { response: "Done." } });
    else last.say();
    await until(async () => !(await peer.list()).some((session) => session.id === id));
    expect((await world.sees((session) => session.id === subagent.supervisorId)).state.kind).toBe("working");
  },
);
