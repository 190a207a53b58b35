import { existsSync, readdirSync, symlinkSync } from "node:fs";
import { dirname, join } from "node:path";
import { describe, expect } from "vitest";
import { loadSettings } from "../../system/config.ts";
import { blocks, read } from "../support/docs.ts";
import { NEW_PI, ROOT } from "../support/hosts.ts";
import { test } from "../support/test.ts";
import { until } from "../support/until.ts";

async function startPeers(world) {
  const [planner, worker] = [await world.library("planner"), await world.library("worker")];
  planner.onMessage((message) => message.expectsReply && message.reply("Ship it."));
  return worker;
}

test("the library's examples run", async ({ world }) => {
  const worker = await startPeers(world);
  symlinkSync(ROOT, join(world.folder("project/node_modules"), "pi-intercom"));
  const results = [];
  for (const code of blocks("docs/library.md", "js")) {
    results.push(await world.run(process.execPath, [world.file(join(world.cwd, "example.mjs"), code)]));
  }
  expect(results).toEqual([
    { code: 0, stderr: "", stdout: expect.stringMatching(/'ci'.*\n\S+ read\nShip it\.\n$/) },
    { code: 0, stderr: "", stdout: expect.stringMatching(/^\S+Z\nE_TARGET_NOT_FOUND\n$/) },
  ]);
  expect(worker.inbox).toMatchObject([{ text: "The build failed." }]);
});

test("the command's examples run", async ({ world }) => {
  world.installInPi();
  await startPeers(world);
  const results = [];
  for (const code of blocks("docs/command.md", "sh"))
    results.push(await world.shell(`set -euo pipefail\n${code}`).done);
  const expected = [
    /Sent to worker[\s\S]*Ship it\.\n$/,
    /Rebuild the index[\s\S]*\ncancelled\n$/,
    /cache warm[\s\S]*It is\n$/,
    /ci → worker/,
    /^subagent-reviewer-/,
    /ok +journal/,
  ];
  expect(results).toEqual(expected.map((output) => ({ code: 0, stderr: "", stdout: expect.stringMatching(output) })));
});

describe("the recipe for", () => {
  const [hook, approval, bot] = blocks("docs/recipes.md", "sh");

  test("a git hook sends each commit, and is silent with nobody there", async ({ world }) => {
    const commit = (word) =>
      `echo ${word} > a.txt; git add .; git -c user.name=t -c user.email=t@example.com commit -qm "Say ${word}"`;
    const first = await world.shell(`git init -q -b main\n${hook}${commit("one")}`).done;
    expect(first).toEqual({ code: 0, stdout: "", stderr: "" });
    const [worker, outsider] = [
      await world.library("worker"),
      await world.library("blog", { cwd: world.folder("blog") }),
    ];
    await world.shell(commit("two")).done;
    await worker.send("blog", "Only this.");
    expect((await outsider.next()).text).toBe("Only this.");
    expect(await worker.next()).toMatchObject({
      text: "New commit: Say two",
      attachments: [{ content: expect.stringContaining("+two") }],
    });
  });

  test("a CI approval goes on only after a yes", async ({ world }) => {
    const lead = await world.pi(NEW_PI, "lead");
    const outcomes = [];
    for (const answer of ["no", "yes"]) {
      const step = world.shell(approval);
      await until(async () => (await world.cli(["pending"])).stdout.includes("Deploy to production"));
      await lead.command("prompt", { message: `/intercom reply ${answer}` });
      outcomes.push(await step.done);
    }
    expect(outcomes).toMatchObject([
      { code: 1, stdout: "" },
      { code: 0, stdout: "Deploying\n" },
    ]);
  });

  test("a shell bot answers", async ({ world }) => {
    world.file(join(world.cwd, "notes.txt"), "Port: 8080\nHost: db\n");
    world.shell(bot);
    await world.sees("notes");
    const me = await world.library("me");
    const answers = [await me.ask("notes", "port"), await me.ask("notes", "$(echo Host)")];
    expect(answers.map(({ text }) => text)).toEqual(["Port: 8080", "Nothing found."]);
  });
});

test("the channel example counts the prompts of two sessions", async ({ world }) => {
  const example = world.file(join(world.home, "example.ts"), blocks("docs/extensions.md", "ts")[0]);
  const sessions = [
    await world.pi(NEW_PI, "a", { extensions: [ROOT, example] }),
    await world.pi(NEW_PI, "b", { extensions: [example, ROOT] }),
  ];
  for (const pi of sessions) await pi.finish(await pi.prompt());
  for (const pi of sessions) await until(async () => (await pi.slash("/prompts")) === "2 so far");
});

test("every config key and error code is documented, and the config example is valid", ({ world }) => {
  world.config(blocks("docs/config.md", "jsonc")[0]);
  const { config, warnings } = loadSettings(world.env);
  expect(warnings).toEqual([]);
  expect(Object.keys(config).filter((key) => !read("docs/config.md").includes(`\`${key}\``))).toEqual([]);
  const codesIn = (path) => [...new Set(read(path).match(/\bE_[A-Z_]+/g))].sort();
  expect(codesIn("docs/errors.md")).toEqual(codesIn("protocol/errors.ts"));
});

test("every link in the docs leads somewhere", () => {
  const pages = [
    "README.md",
    "CONTRIBUTING.md",
    "CHANGELOG.md",
    "AGENTS.md",
    ...readdirSync(join(ROOT, "docs")).map((name) => `docs/${name}`),
  ];
  const anchorsIn = (path) =>
    [...read(path).matchAll(/^#+ (.*)/gm)].map(([, title]) =>
      title
        .toLowerCase()
        .replace(/[^\w -]/g, "")
        .replaceAll(" ", "-"),
    );
  const broken = pages.flatMap((page) =>
    [...read(page).matchAll(/\]\(([^)#]*)(?:#([^)]+))?\)/g)].filter(([, file, anchor]) => {
      const target = file ? join(dirname(page), file) : page;
      return !existsSync(join(ROOT, target)) || (anchor && !anchorsIn(target).includes(anchor));
    }),
  );
  expect(broken.map(([link]) => link)).toEqual([]);
});
