import { readFileSync, readlinkSync } from "node:fs";
import { join } from "node:path";
import { expect } from "vitest";
import { CLI } from "../support/hosts.ts";
import { link } from "../support/machines.ts";
import { managedNode } from "../support/managed-node.ts";
import { test } from "../support/test.ts";
import { until } from "../support/until.ts";
import { isAlive } from "../support/world.ts";
import { claude, codex, gemini } from "./support/harnesses.ts";
import { isOf } from "./support/steps.ts";

test.for([
  ["Claude Code", "Homebrew", claude],
  ["Codex", "mise", codex],
  ["Gemini CLI", "mise", gemini],
])("%s keeps its server and its hooks when %s upgrades Node", async ([, manager, start], { world }) => {
  const [peer, harness, node] = [await world.library("peer"), await start(world), managedNode(world, manager)];
  const { name, env, model } = harness;
  await world.cli(["setup", name, "--remove"], { env });
  expect((await world.run(node.path, [CLI, "setup", name], { env })).code).toBe(0);
  node.upgrade();
  expect((await world.cli(["doctor"], { env })).stdout).toMatch(/^ok +agent/m);
  if (start === codex) {
    const file = join(world.home, ".codex/config.toml");
    world.file(file, `${readFileSync(file, "utf8")}required = true\n`);
  }
  harness.run("Begin.");
  const turn = await model.next();
  await peer.send((await world.sees(isOf(harness))).id, "a-note");
  turn.work();
  expect((await model.next()).news).toContain("a-note");
});

test("a set-up that names one version of Node is mended before the upgrade", async ({ world }) => {
  const node = managedNode(world, "Homebrew");
  await world.cli(["setup", "gemini"]);
  const file = join(world.home, ".gemini/settings.json");
  const text = readFileSync(file, "utf8");
  world.file(file, text.replaceAll(JSON.parse(text).mcpServers.intercom.command, node.path));
  expect((await world.cli(["doctor"])).stdout).toMatch(/^FAULT +agent.*setup gemini/m);
  await world.cli(["setup", "gemini"]);
  expect(readFileSync(file, "utf8")).not.toContain(node.path);
});

/** A session on a Node that no PATH has, and the broker that it starts. */
async function thenUpgraded(world) {
  const node = managedNode(world, "Homebrew");
  world.spawn(node.path, [CLI, "serve", "--name", "echo", "--", "/bin/cat"], { env: { PATH: world.folder("empty") } });
  await until(() => world.brokerPid);
  await world.sees("echo");
  node.upgrade();
}

test("a broker whose Node has been upgraded starts a link", async ({ fleet }) => {
  const [near, far] = [fleet.add("near"), fleet.add("far")];
  await thenUpgraded(near);
  await link(near, ["far", "--", "/usr/bin/env", ...far.stdio.slice(1)]);
  expect((await far.sees("echo@near")).name).toBe("echo@near");
});

test("a session whose Node has been upgraded starts a broker", async ({ world }) => {
  await thenUpgraded(world);
  await world.killBroker();
  await until(() => isAlive(world.brokerPid ?? Number.NaN));
  expect(readlinkSync(`/proc/${world.brokerPid}/exe`)).toContain("24.0.1");
});
