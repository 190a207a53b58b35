// What `setup` wrote in earlier releases, after an update and before `setup` has been run again.
import { appendFileSync, cpSync, rmSync } from "node:fs";
import { join } from "node:path";
import { expect } from "vitest";
import { ROOT } from "../support/hosts.ts";
import { HAS_RELEASE, installWhole } from "../support/released.ts";
import { test } from "../support/test.ts";
import { claude, codex, gemini, opencode, opencode2 } from "./support/harnesses.ts";
import { beBusy, isOf } from "./support/steps.ts";

test.runIf(HAS_RELEASE).for([
  ["Codex", "1.1", codex],
  ["OpenCode", "1.1", opencode],
  ["Gemini CLI", "1.1", gemini],
  ["Codex", "1.2", codex],
  ["OpenCode", "1.2", opencode],
  ["OpenCode 2", "1.2", opencode2],
  ["Gemini CLI", "1.2", gemini],
  ["Claude Code", "1.2", claude],
])("%s, as release %s set it up, reads a task and gives its result", async ([, version, start], { world }) => {
  const [harness, folder] = [await start(world), installWhole(world, version)];
  const { name, env, model } = harness;
  await world.cli(["setup", name, "--remove"], { env });
  expect((await world.run(process.execPath, [join(folder, "dist/cli.js"), "setup", name], { env })).code).toBe(0);
  // A scripted model answers too soon for a server that is still starting.
  if (name === "codex") appendFileSync(join(world.home, ".codex/config.toml"), "required = true\n");
  rmSync(join(folder, "dist"), { recursive: true });
  for (const path of ["dist", "package.json"]) cpSync(join(ROOT, path), join(folder, path), { recursive: true });

  const lead = await world.library("lead");
  const run = harness.run("Begin.");
  const finish = await beBusy(world, await model.next());
  const { id } = await lead.send((await world.sees(isOf(harness))).id, "a-task", { kind: "task" });
  finish();
  const turn = await model.next();
  expect(turn.news).toContain("a-task");
  turn.intercom({ action: "reply", kind: "result", message: "a-result" });
  expect(await lead.next()).toMatchObject({ text: "a-result", resultOf: [id] });
  (await model.next()).say();
  expect((await run.done).code).toBe(0);
});
