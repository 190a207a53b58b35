import { existsSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { expect } from "vitest";
import { test } from "../support/test.ts";
import { claude, codex, gemini } from "./support/harnesses.ts";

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
