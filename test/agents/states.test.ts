import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { describe, expect } from "vitest";
import { NEW_PI } from "../support/hosts.ts";
import { test } from "../support/test.ts";
import { claude, codex, gemini, opencode, opencode2 } from "./support/harnesses.ts";
import { beBusy, isOf } from "./support/steps.ts";

/** A worker in a terminal that is reading a task from a real pi. `prepare` changes its set-up first. */
async function withTask(world, start, prepare) {
  const [lead, harness] = await Promise.all([world.pi(NEW_PI, "lead"), start(world)]);
  prepare?.(harness);
  const screen = await harness.open("Hello there");
  const first = await harness.model.next();
  const { name } = await world.sees(isOf(harness));
  first.say();
  await world.cli(["wait", name]);
  await lead.use({ action: "send", to: name, message: "a-task" });
  // Mail cannot wake this one.
  if (start === gemini) await screen.submit("Any mail");
  return { lead, screen, name, model: harness.model, turn: await harness.model.next() };
}

/** The lead's first news is of the true end. Gemini CLI gives all the words of a run as its last. */
async function expectResult({ lead }) {
  expect((await lead.model.next()).news).toMatch(
    /without a report. Its last words:\n<peer-text-\w+>\n(Too soon.\n)?the-result\n/,
  );
}

const HELP = { description: "Help out", prompt: "Child's task" };

describe("a turn's end is not the end of the work", () => {
  test.for([
    ["Claude Code", claude, (turn, command) => turn.call("Bash", { command, run_in_background: true })],
    ["OpenCode 2", opencode2, (turn, command) => turn.calls(["shell", { command, background: true }])],
  ])("%s, with a command in the background", async ([, start, begin], { world }) => {
    const worker = await withTask(world, start);
    const { model, name, lead } = worker;
    const [tests, server] = [world.gate(), world.gate()];
    const scriptOf = (file, { command }) => `bash ${world.file(join(world.home, file), command)}`;
    begin(worker.turn, scriptOf("tests.sh", tests));
    (await model.next()).say("The tests are running.");
    expect(await world.seesState(name, "held-up")).toMatchObject({
      by: "job",
      job: expect.stringContaining("tests.sh"),
    });
    const script = world.cli(["wait", name]);
    tests.open();
    (await model.next()).say("the-result");
    await expectResult(worker);
    expect((await script).stdout).toBe("the-result\n");
    await lead.finish(lead.model.turns.at(-1));

    // A server that its person had it start is no part of a later task.
    await worker.screen.submit("Start the server");
    begin(await model.next(), scriptOf("server.sh", server));
    (await model.next()).say();
    await world.seesState(name, "held-up");
    await lead.use({ action: "send", to: name, message: "b-task" });
    (await model.next()).work();
    (await model.next()).say("the-result");
    await expectResult(worker);
    await world.seesState(name, "idle");
  });

  test.for([
    [
      "Claude Code",
      claude,
      (turn) => turn.call("Agent", { ...HELP, subagent_type: "general-purpose", run_in_background: true }),
    ],
    ["OpenCode", opencode, (turn) => turn.calls(["task", { ...HELP, subagent_type: "general", background: true }])],
    ["OpenCode 2", opencode2, (turn) => turn.calls(["subagent", { ...HELP, agent: "general", background: true }])],
  ])("%s, with a subagent in the background", async ([, start, begin], { world }) => {
    const worker = await withTask(world, start, ({ env }) =>
      Object.assign(env, { OPENCODE_EXPERIMENTAL_BACKGROUND_SUBAGENTS: "1" }),
    );
    const { model, name } = worker;
    begin(worker.turn);
    const turns = [await model.next(), await model.next()];
    const isParents = ({ text }) => text.includes("Hello there");
    turns.find(isParents).say("The helper is running.");
    expect(await world.seesState(name, "held-up")).toMatchObject({ by: "job", job: "Help out" });
    turns.find((turn) => !isParents(turn)).say();
    (await model.next()).say("the-result");
    await expectResult(worker);
  });

  test.for([
    ["Claude Code", claude, ".claude/settings.json", "Stop"],
    ["Codex", codex, ".codex/hooks.json", "Stop"],
    ["Gemini CLI", gemini, ".gemini/settings.json", "AfterAgent"],
  ])("%s, which its user's own hook sends back to work", async ([, start, file, event], { world }) => {
    const mark = join(world.home, "send-back");
    const worker = await withTask(world, start, () => {
      const settings = JSON.parse(readFileSync(join(world.home, file), "utf8"));
      const script = `cat >/dev/null; if rm '${mark}' 2>/dev/null; then sleep 2; echo '{"decision":"block","reason":"Run the tests."}'; fi`;
      settings.hooks[event].push({ hooks: [{ type: "command", command: `sh ${world.file(`${mark}.sh`, script)}` }] });
      writeFileSync(join(world.home, file), JSON.stringify(settings));
    });
    const { model, name } = worker;
    worker.turn.work();
    world.file(mark, "");
    const script = world.cli(["wait", name]);
    (await model.next()).say("Too soon.");
    const sentBack = await model.next();
    expect([sentBack.news.includes("Run the tests."), (await world.sees(name)).state.kind]).toEqual([true, "working"]);
    sentBack.say("the-result");
    expect((await script).stdout).toMatch(/the-result\n$/);
    await expectResult(worker);
  });

  test("Codex, with a goal", async ({ world }) => {
    const worker = await withTask(world, codex);
    const { model } = worker;
    worker.turn.goal("create_goal", { objective: "Make the tests pass." });
    (await model.next()).say("Too soon.");
    const finish = await beBusy(world, await model.next());
    await world.seesState(worker.name, "working");
    finish();
    (await model.next()).goal("update_goal", { status: "complete" });
    (await model.next()).say("the-result");
    await expectResult(worker);
  });
});

test.for([
  ["OpenCode", opencode],
  ["OpenCode 2", opencode2],
])("%s has not failed if it overflows, compacts and finishes", async ([, start], { world }) => {
  const worker = await withTask(world, start);
  worker.turn.work();
  (await worker.model.next()).fail(400, "This model's maximum context length is 1000 tokens");
  // Version 1 asks for the summary with no tools, and that is answered at once.
  if (start === opencode2) (await worker.model.next()).say("## Objective\n- Do the task.");
  const compacted = await worker.model.next();
  expect(compacted.text).not.toContain("Hello there");
  compacted.say("the-result");
  await expectResult(worker);
  await world.seesState(worker.name, "idle");
});

test.for([
  ["OpenCode", opencode, 7200],
  ["OpenCode 2", opencode2, 30],
])("%s is held up until its retry", async ([, start, seconds], { world }) => {
  const { turn, name } = await withTask(world, start);
  const refusedAt = Date.now();
  turn.limit(seconds);
  const { by, until, error } = await world.seesState(name, "held-up");
  expect([by, error]).toEqual(["retry", expect.stringContaining("Slow down")]);
  expect(until - refusedAt).toBeGreaterThanOrEqual(seconds * 1000 - 1000);
});

const questions = [
  {
    question: "Which one?",
    header: "Pick",
    multiSelect: false,
    options: ["a", "b"].map((label) => ({ label, description: label })),
  },
];

test.for([
  ["OpenCode", opencode, (turn) => turn.calls(["question", { questions }]), "Which one?"],
  ["OpenCode 2", opencode2, (turn) => turn.calls(["question", { questions }]), "Which one?"],
  ["Claude Code", claude, (turn) => turn.call("AskUserQuestion", { questions }), "Use AskUserQuestion?"],
])(
  "%s needs its person while it shows a question, and its lead's wait says so",
  async ([, start, ask, title], { world }) => {
    const { turn, name, lead, screen, model } = await withTask(world, start);
    ask(turn);
    expect((await lead.use({ action: "wait" })).text).toContain(`it needs its person: a dialog "${title}".`);
    screen.press("Enter");
    await model.next();
    await world.seesState(name, "working");
  },
);

test.for([
  ["Codex", codex],
  ["OpenCode", opencode],
  ["Claude Code", claude],
])("%s has failed if it is cut off at the output limit", async ([, start], { world }) => {
  const { turn, lead, model, name } = await withTask(world, start);
  model.script = (next) => next.cutOff();
  turn.cutOff();
  expect((await lead.model.next()).news).toMatch(/it has failed: .*output.(limit|tokens)/);
  await world.seesState(name, "failed");
});

test("a script's wait on an idle Gemini CLI fails at once if mail waits for it", async ({ world }) => {
  const harness = await gemini(world);
  await harness.open("Hello there");
  (await harness.model.next()).say("all-done");
  const { name } = await world.sees(isOf(harness));
  expect((await world.cli(["wait", name])).stdout).toBe("all-done\n");
  expect((await world.cli(["send", name, "Do it."])).stdout).toContain("it cannot be woken");
  expect(await world.cli(["wait", name])).toMatchObject({
    code: 1,
    stderr: expect.stringContaining("it cannot be woken"),
  });
});

test.for([
  ["Codex", codex, { type: "usage_limit_reached", message: "The usage limit has been reached" }],
  ["OpenCode 2", opencode2, { type: "usage_limit_reached", message: "Usage limit reached. Try again in 2s." }],
  ["Claude Code", claude, { type: "rate_limit_error", message: "Slow down. Try again in 2s." }],
])("%s is held up by a usage limit, and its lead is told that it will go on", async ([, start, error], { world }) => {
  const { turn, lead, name, model } = await withTask(world, start);
  turn.response.writeHead(429, { "content-type": "application/json" }).end(JSON.stringify({ error }));
  expect((await lead.model.next()).news).toMatch(/paused, not ended: .*by a usage limit.*It will go on by itself/);
  // Codex passes on no span, so its next try is in half an hour.
  if (start === codex) expect((await world.seesState(name, "held-up")).by).toBe("limit");
  else expect((await model.next()).news).toContain("Go on where you left off");
});
