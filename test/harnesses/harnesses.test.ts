import { existsSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { describe, expect } from "vitest";
import { NEW_PI } from "../support/hosts.ts";
import { playEndings } from "../support/task-endings.ts";
import { test } from "../support/test.ts";
import { occurrences, until } from "../support/until.ts";
import { killAndWait } from "../support/world.ts";
import { BIN, codex, gemini, opencode } from "./support/harnesses.ts";

const isOf = (harness) => (session) => session.model === harness.name;

/** Has the model run a shell command, and resolves once that is running. The result ends the command. */
async function beBusy(world, turn) {
  const [gate, begun] = [world.gate(), join(world.home, crypto.randomUUID())];
  turn.shell(`bash '${world.file(`${begun}.sh`, `touch '${begun}'; ${gate.command}`)}'`);
  await until(() => existsSync(begun));
  return gate.open;
}

async function interrupt({ name }, screen) {
  screen.press("Escape");
  if (name === "opencode") await screen.shows("again to interrupt").then(() => screen.press("Escape"));
}

/** The request that shows the mail for which a run was kept going. A harness that cannot add it has the model fetch it. */
async function mailShownBy({ model }, text) {
  const turn = await model.next();
  if (turn.news.includes(text)) return turn;
  expect(turn.news).toContain("action pending");
  turn.intercom({ action: "pending" });
  return model.next();
}

describe.for([
  ["Codex", codex, ["resume", "--last"]],
  ["OpenCode", opencode, ["--continue"]],
  ["Gemini CLI", gemini, ["--resume", "latest"]],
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
    expect(sent.text).toContain("busy; it reads mail between steps");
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
    expect([occurrences(last.text, "a-note"), last.asUser?.includes("a-note") ?? false]).toEqual([1, false]);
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
    (await model.next()).edit(path, "one", "two");
    const edited = await model.next();
    expect(edited.news).toContain('This file was also changed by the session "bob"');
    expect((await piWrites()).text).toContain(`Not written: "cart.ts" was changed by the session "${harness.name}-`);
    if (harness.name === "codex") return;

    edited.write(path, "three\n");
    const refused = await model.next();
    expect([refused.news, readFileSync(path, "utf8")]).toEqual([expect.stringContaining("Not written"), "two\n"]);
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

describe.for([
  ["Codex", codex],
  ["OpenCode", opencode],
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
      stop: () => interrupt(harness, screen),
      kill: () => Promise.all([screen.pids[0], pid].map((each) => killAndWait(each))),
    });
  }, 240_000);

  test("is woken from idle; stays stopped after an interrupt; and tells an asker when its run fails", async ({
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
    woken.intercom({ action: "reply", message: "I am." });
    expect((await pi.result()).text).toContain("I am.");
    await beBusy(world, await model.next());

    await interrupt(harness, screen);
    await world.sees(({ holdup }) => holdup === "stopped");
    expect((await pi.use({ action: "send", to: name, message: "kept-note" })).text).toContain("stopped");
    await screen.submit("Carry on now");
    const resumed = await model.next();
    expect(resumed.news).toMatch(/Carry on now[\s\S]*kept-note/);
    resumed.say();
    await rests();

    (await pi.prompt()).intercom({ action: "ask", to: name, message: "And now?" });
    (await model.next()).fail(402, "No credit");
    expect((await pi.result()).text).toMatch(/^E_TARGET_UNABLE: .*No credit/);
  });
});

test.for([
  ["Codex", codex],
  ["Gemini CLI", gemini],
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

test("an idle Gemini CLI cannot be woken, and the list and an asker are told so", async ({ world }) => {
  const [pi, harness] = await Promise.all([world.pi(NEW_PI, "planner"), gemini(world)]);
  const screen = await harness.open("Hello there");
  (await harness.model.next()).say();
  const { name } = await world.sees(({ holdup }) => holdup?.includes("its user next writes"));
  expect((await pi.use({ action: "ask", to: name, message: "Awake?" })).text).toMatch(
    /^E_TARGET_UNABLE: .*cannot be woken/,
  );
  await screen.submit("Any mail");
  expect((await harness.model.next()).news).toMatch(/Any mail[\s\S]*From planner[\s\S]*Awake\?/);
});

test("two Codex sessions in one directory, on one daemon, are two sessions", async ({ world }) => {
  const [peer, harness] = [await world.library("peer"), await codex(world)];
  await harness.startDaemon();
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

test("under confirmSend, OpenCode asks its user before a send", async ({ world }) => {
  world.config({ confirmSend: true });
  const [peer, harness] = [await world.library("peer"), await opencode(world)];
  const screen = await harness.open("Tell the peer");
  (await harness.model.next()).intercom({ action: "send", to: "peer", message: "approved-note" });
  await screen.shows("intercom_send");
  expect(peer.inbox).toEqual([]);
  screen.press("Enter");
  expect((await peer.next()).text).toBe("approved-note");
});

test("Codex's config is as it was after set-up, set-up again and removal; a broken one is left alone", async ({
  world,
}) => {
  const before = '# Mine.\nmodel = "a" # why\n\n[mcp_servers.other]\ncommand = "x" # mine too\n';
  const file = world.file(join(world.home, ".codex/config.toml"), before);
  const setUp = (...more) => world.cli(["setup", "codex", ...more], { env: { PATH: `${BIN}:${process.env.PATH}` } });
  expect((await setUp()).stdout).toMatch(/^Added the MCP server.*\nAdded the hooks[\s\S]*\/hooks/);
  expect((await setUp()).stdout).toMatch(/already has the MCP server.*\n.*already has the hooks/);
  const own = 'tool_timeout_sec = 900 # mine\nenv = { PI_INTERCOM_SCOPE_ID = "team" }\n';
  const withOwn = readFileSync(file, "utf8") + own;
  world.file(file, withOwn.replace(process.execPath, "/gone/node"));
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
  child.intercom({ action: "list" });
  const listed = await harness.model.next();
  expect([listed.text.includes("Child's task"), listed.text.includes("for-the-parent")]).toEqual([true, false]);
  listed.call("complete_task", { result: { response: "Done." } });
  expect((await harness.model.next()).news).toContain("for-the-parent");
});

test("after /new, OpenCode's earlier conversation is not woken out of sight", async ({ world }) => {
  const harness = await opencode(world);
  const screen = await harness.open("First one");
  (await harness.model.next()).say();
  const { id } = await world.sees((session) => isOf(harness)(session) && session.status === "idle");
  screen.press("C-x", "n");
  await screen.hides("First one");
  await screen.submit("Second one");
  await world.sees((session) => session.id === id && session.holdup?.includes("cannot be woken"));
});
