import { join } from "node:path";
import { expect } from "vitest";
import { NEW_PI } from "../support/hosts.ts";
import { test } from "../support/test.ts";
import { installPi } from "../support/workers.ts";
import { claude, codex, gemini, opencode, opencode2, opencode2OnService } from "./support/harnesses.ts";
import { isOf } from "./support/steps.ts";

const NAMED = { PI_INTERCOM_NAME: "outer" };
const HARNESSES = [
  ["Claude Code", claude, "-p Begin."],
  ["Codex", codex, "exec --skip-git-repo-check --dangerously-bypass-hook-trust Begin."],
  ["Gemini CLI", gemini, "-m gemini-2.5-flash -p Begin."],
  ["OpenCode", opencode, "run Begin."],
  ["OpenCode 2", opencode2, "run --standalone Begin."],
];

/** A shell command that runs these side by side. */
const together = (world, ...lines) =>
  `bash ${world.file(join(world.home, `${crypto.randomUUID()}.sh`), `${lines.map((line) => `${line} </dev/null &`).join("\n")}\nwait`)}`;

test.for(HARNESSES)("%s, started from the shell of a pi, leaves it its name", async ([, start, words], { world }) => {
  const harness = await start(world);
  const pi = await world.pi(NEW_PI, undefined, { env: { ...harness.env, ...NAMED } });
  await world.sees("outer");
  (await pi.prompt()).calls(["bash", { command: together(world, `${harness.name} ${words}`) }]);
  expect((await world.sees(isOf(harness))).name).toMatch(/-project-/);
});

test.for(HARNESSES)("%s takes its name, and a pi in its shell only another", async ([, start], { world }) => {
  const harness = await start(world);
  Object.assign(harness.env, NAMED);
  harness.run("Begin.");
  const turn = await harness.model.next();
  expect((await world.sees(isOf(harness))).name).toBe("outer");
  const models = [await world.model(), await world.model()];
  const [inner, helper] = models.map((model) => [NEW_PI.node, ...world.piArguments(NEW_PI, model), "-p Hi"].join(" "));
  turn.shell(together(world, inner, `PI_INTERCOM_NAME=helper ${helper}`));
  const nameOf = async ({ id }) => (await world.sees(({ model }) => model?.includes(id))).name;
  expect(await nameOf(models[0])).not.toBe("outer");
  expect(await nameOf(models[1])).toBe("helper");
});

test("Claude Code, started from the shell of Codex, leaves it its name", async ({ world }) => {
  const [outer, inner] = [await codex(world), await claude(world)];
  Object.assign(outer.env, inner.env, NAMED);
  outer.run("Begin.");
  const turn = await outer.model.next();
  await world.sees("outer");
  const key = `ANTHROPIC_API_KEY=${inner.env.ANTHROPIC_API_KEY}`;
  turn.shell(together(world, `${key} ${world.home}/bin/claude -p Begin.`));
  expect((await world.sees(isOf(inner))).name).toMatch(/-project-/);
});

/** Has the agent start a worker, and returns what it is told. */
async function startWorker({ model }) {
  (await model.next()).intercom({ action: "send", to: "worker", message: "a-task", start: true });
  return (await model.next()).news;
}

const panesOf = (terminal) => terminal.tmux("list-panes", "-a", "-F", "#{pane_start_command}").trim().split("\n");

test("Codex in tmux starts a worker in that tmux", async ({ world }) => {
  const [{ worker }, harness] = [await installPi(world, NEW_PI, ["worker"]), await codex(world)];
  const screen = await harness.open("Start a worker");
  expect(await startWorker(harness)).toContain("started in a new tmux window");
  expect([panesOf(screen).length, (await worker.next()).news]).toEqual([2, expect.stringContaining("a-task")]);
});

test.for([
  ["Codex", (world, first) => codex(world).then((harness) => harness.startDaemon(first).then(() => harness))],
  ["OpenCode 2", opencode2OnService],
])(
  "on its background server, %s uses neither the name nor the tmux of the first terminal",
  async ([, start], { world }) => {
    await installPi(world, NEW_PI, ["worker"]);
    const first = world.terminal({ command: ["cat"] });
    const harness = await start(world, { ...NAMED, TMUX: `${first.socket},${first.pids[1]},0`, TMUX_PANE: "%0" });
    await harness.open("Start a worker");
    expect((await world.sees(isOf(harness))).name).toMatch(/-project-/);
    expect(await startWorker(harness)).toContain("started in a detached tmux session");
    expect(panesOf(first)).toEqual(["cat"]);
  },
);
