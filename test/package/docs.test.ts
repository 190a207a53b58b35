import { existsSync, readdirSync, readFileSync, symlinkSync } from "node:fs";
import { dirname, join } from "node:path";
import { expect } from "vitest";
import { loadSettings } from "../../client/config.ts";
import { CLI, ROOT } from "../support/hosts.ts";
import { test } from "../support/test.ts";

const read = (path) => readFileSync(join(ROOT, path), "utf8");
const blocks = (path, language) =>
  [...read(path).matchAll(new RegExp(`^\`\`\`${language}\n([^]*?)^\`\`\``, "gm"))].map(([, code]) => code);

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
  await startPeers(world);
  const bin = world.folder("bin");
  symlinkSync(CLI, join(bin, "pi-intercom"));
  const results = [];
  for (const code of blocks("docs/command.md", "sh")) {
    results.push(
      await world.run("bash", ["--norc", "-euo", "pipefail", "-c", code], {
        env: { PATH: `${bin}:${process.env.PATH}` },
      }),
    );
  }
  const expected = [
    /Sent to worker[\s\S]*Ship it\.\n$/,
    /cache warm[\s\S]*It is\n$/,
    /ci → worker/,
    /^subagent-reviewer-/,
    /ok +journal/,
  ];
  expect(results).toEqual(expected.map((output) => ({ code: 0, stderr: "", stdout: expect.stringMatching(output) })));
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
  const pages = ["README.md", ...readdirSync(join(ROOT, "docs")).map((name) => `docs/${name}`)];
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
