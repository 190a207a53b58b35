import { existsSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { expect } from "vitest";
import { test } from "../support/test.ts";
import { claude, codex, gemini } from "./support/harnesses.ts";
import { isOf } from "./support/steps.ts";

const read = (file) => readFileSync(file, "utf8");
const withJson = (more) => (text) => JSON.stringify({ ...JSON.parse(text), ...more(JSON.parse(text)) });
const allOff = withJson(() => ({ disableAllHooks: true }));

test.for([
  ["disableAllHooks", claude, ".claude/settings.json", allOff],
  ["settings.local.json", claude, "project/.claude/settings.local.json", () => allOff("{}")],
  ["[features]", codex, ".codex/config.toml", (text) => text.replace("[features]", "[features]\nhooks = false")],
  ["hooksConfig.enabled", gemini, ".gemini/settings.json", withJson(() => ({ hooksConfig: { enabled: false } }))],
  [
    "hooksConfig.disabled",
    gemini,
    ".gemini/settings.json",
    withJson(({ hooks }) => ({ hooksConfig: { disabled: [hooks.AfterTool[0].hooks[0].command] } })),
  ],
])("setup and doctor say that %s turns hooks off", async ([setting, start, path, change], { world }) => {
  const [peer, { name, env, run, model }] = [await world.library("peer"), await start(world)];
  const file = join(world.home, path);
  expect((await world.cli(["doctor"], { env })).stdout).toMatch(/^ok +agent/m);
  world.file(file, change(existsSync(file) ? read(file) : ""));
  const { stdout } = await world.cli(["setup", name], { env });
  const warning = stdout.split("\n").find((line) => line.includes("hooks turned off"));
  expect(warning).toContain(setting);
  const { checks } = JSON.parse((await world.cli(["doctor", "--json"], { env })).stdout);
  expect(checks).toContainEqual({ check: "agent", ok: false, detail: warning });

  // The warning is true: a hook would have made it join by now.
  run("Begin.");
  (await model.next()).work();
  await model.next();
  expect((await peer.list()).filter((session) => session.model === name)).toEqual([]);
});

test.for([
  ["tables", (command) => `[[hooks.Stop]]\n[[hooks.Stop.hooks]]\ntype = "command"\ncommand = "${command}"\n`],
  [
    "arrays",
    (command) =>
      `[hooks]\nPostToolUse = []\nStop = [ # mine ]\n  { hooks = [{ type = "command", command = '${command} # ]' }] }, # last\n]\n`,
  ],
  [
    "one inline table",
    (command) => `hooks = { Stop = [{ hooks = [{ type = "command", command = "${command}" }] }] }\n`,
  ],
])(
  "our hooks join those that Codex's config.toml has as %s, so that it does not warn",
  async ([, hooksFor], { world }) => {
    const [peer, harness] = [await world.library("peer"), await codex(world)];
    const { env, model } = harness;
    const [file, mark] = [join(world.home, ".codex/config.toml"), join(world.home, "own-hook-ran")];
    const own = hooksFor(`touch ${mark}`);
    // A key of the top level must come before every table.
    world.file(file, own.startsWith("[") ? read(file) + own : own + read(file));
    const setUp = async (...more) => (await world.cli(["setup", "codex", ...more], { env })).stdout;
    expect((await world.cli(["doctor"], { env })).stdout).toMatch(/^FAULT +agent.*setup codex/m);
    expect(await setUp()).toContain(`Updated the hooks in ${file}`);

    const running = harness.run("Begin.");
    const turn = await model.next();
    await peer.send((await world.sees(isOf(harness))).id, "a-note");
    turn.work();
    const told = await model.next();
    expect(told.news).toContain("a-note");
    told.say();
    expect((await running.done).stderr).not.toContain("hooks.json");
    expect(existsSync(mark)).toBe(true);

    // Codex writes its user's approval into the same file.
    await harness.open("Hello there");
    expect(await setUp()).toContain(`${file} already has the hooks`);
    await setUp("--remove");
    // With that approval, Codex itself turns an inline table into lines under [hooks].
    const kept = own.replace(/^hooks = \{ (.*) \}$/m, "$1");
    expect([read(file).includes(kept), read(file).includes("intercom")]).toEqual([true, false]);
  },
);

test("an inline table of hooks that Codex has not rewritten is as it was after setup --remove", async ({ world }) => {
  const { env } = await codex(world);
  const file = join(world.home, ".codex/config.toml");
  const own = `hooks = { SubagentStop = [{ hooks = [{ type = "command", command = "echo '} ]'" }] }] } # mine\n`;
  world.file(file, own + read(file));
  const setUp = async (...more) => (await world.cli(["setup", "codex", ...more], { env })).stdout;
  expect(await setUp()).toContain(`Updated the hooks in ${file}`);
  expect(read(file)).toMatch(/^hooks = .*, Stop = \[\{.*"intercom".* # mine$/m);
  expect(await setUp()).toContain(`${file} already has the hooks`);
  await setUp("--remove");
  expect(read(file).slice(0, own.length)).toBe(own);
});
