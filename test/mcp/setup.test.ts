import { chmodSync, existsSync, lstatSync, readFileSync, statSync, symlinkSync } from "node:fs";
import { join } from "node:path";
import fc from "fast-check";
import { parse } from "jsonc-parser";
import { expect } from "vitest";
import { containerAt, withEntry, withoutEntry } from "../../agents/setup/json-edits.ts";
import { lastingNode } from "../../system/node-path.ts";
import { test } from "../support/test.ts";

const read = (file) => readFileSync(file, "utf8");
const geminiFile = (world, content) => world.file(join(world.home, ".gemini/settings.json"), content);
const agentChecks = async (world) =>
  JSON.parse((await world.cli(["doctor", "--json"])).stdout).checks.filter(({ check }) => check === "agent");

test.for([
  ["comments and tabs", '// Mine.\n{\n\t"ui": {"theme": "x"}, // why\n\t"mcpServers": { /* none */\n\t} // last\n}\n'],
  ["one line", '{"hooks":{"AfterTool":[{"hooks":[{"type":"command","command":"mine"}]}]}}'],
  ["a byte order mark, CRLF and a trailing comma", '\ufeff{\r\n    "a": 1,\r\n}\r\n'],
])("set-up keeps a file with %s, can be run twice, and is undone to the byte", async ([, before], { world }) => {
  const file = geminiFile(world, before);
  expect((await world.cli(["setup", "gemini"])).stdout).toMatch(
    /^Added the MCP server and the hooks to .*\n[\s\S]*Trust/,
  );
  const after = read(file);
  expect(parse(after.replace("\ufeff", "")).mcpServers.intercom.args.slice(1)).toEqual(["mcp", "--harness", "gemini"]);
  expect((await world.cli(["setup", "gemini"])).stdout).toContain("already has");
  expect(read(file)).toBe(after);
  expect((await world.cli(["setup", "gemini", "--remove"])).stdout).toMatch(/^Removed/);
  expect(read(file)).toBe(before);
});

test("whatever stands between the entries of a JSON file, adding one and taking it out loses no comment and no value", () => {
  const gap = fc.array(fc.constantFrom(" ", "\n", "\t", "/* a, b */", "// c, }\n")).map((parts) => parts.join(""));
  const comments = (text) => text.match(/\/\*.*?\*\/|\/\/.*/g);
  fc.assert(
    fc.property(
      fc.array(fc.tuple(gap, gap), { maxLength: 3 }),
      gap,
      fc.boolean(),
      fc.nat(3),
      (gaps, last, comma, index) => {
        const entries = gaps.map(([a, b], key) => `${a}"k${key}": ${key}${b}`);
        const before = `{${entries.join(",")}${comma && entries.length > 0 ? "," : ""}${last}}`;
        const added = withEntry(before, [], "ours", { a: [1] });
        const { children } = containerAt(added, [], "object");
        const gone = children[index % children.length];
        const after = withoutEntry(added, gone);
        containerAt(after, [], "object");
        expect(parse(after)).toEqual({ ...parse(before), ours: { a: [1] }, [gone.children[0].value]: undefined });
        expect(comments(after)).toEqual(comments(before));
      },
    ),
    { numRuns: 500 },
  );
});

test.for([
  ["a syntax error", '{\n  "ui": {\n', "line 3 is not valid JSON"],
  ["another type", '{ "hooks": [] }', '"hooks" is not an object'],
  ["another product's server", '{ "mcpServers": { "intercom": { "url": "x" } } }', "is not pi-intercom's"],
  ["UTF-16", Buffer.from('\ufeff{ "a": 1 }', "utf16le"), "it is not UTF-8"],
])("a file with %s is left alone, with the lines to add by hand", async ([, content, reason], { world }) => {
  const file = geminiFile(world, content);
  const { code, stdout } = await world.cli(["setup", "gemini"]);
  expect([code, readFileSync(file)]).toEqual([1, Buffer.from(content)]);
  expect(stdout).toContain(reason);
  expect(stdout).toMatch(/by hand:\n\{\n {2}"mcpServers"[\s\S]*"AfterTool"/);
});

test("a linked file stays a link with its permissions, and a file that set-up made is removed again", async ({
  world,
}) => {
  const real = world.file(join(world.home, "dotfiles/gemini.json"), '{ "a": 1 }');
  const link = join(world.folder(".gemini"), "settings.json");
  symlinkSync(real, link);
  chmodSync(real, 0o640);
  await world.cli(["setup", "gemini"]);
  expect([lstatSync(link).isSymbolicLink(), statSync(real).mode & 0o777, read(real).includes("intercom")]).toEqual([
    true,
    0o640,
    true,
  ]);

  const plugin = join(world.home, ".config/opencode/plugins/pi-intercom.js");
  await world.cli(["setup", "opencode"]);
  expect(read(plugin)).toContain("dist/opencode.js");
  await world.cli(["setup", "opencode", "--remove"]);
  expect(existsSync(plugin)).toBe(false);
});

test("doctor finds a set-up that has gone stale, and set-up mends it and keeps the user's flags", async ({ world }) => {
  expect(await agentChecks(world)).toEqual([]);
  await world.cli(["setup", "gemini"]);
  expect(await agentChecks(world)).toMatchObject([{ ok: true }]);
  const file = join(world.home, ".gemini/settings.json");
  const settings = JSON.parse(read(file).replaceAll(lastingNode(), "/gone/node"));
  settings.mcpServers.intercom.args.push("--name", "reviewer");
  world.file(file, JSON.stringify(settings));
  expect(await agentChecks(world)).toMatchObject([
    { ok: false, detail: expect.stringContaining("pi-intercom setup gemini") },
  ]);
  expect((await world.cli(["setup", "gemini"])).stdout).toMatch(/^Updated/);
  expect([read(file).includes("/gone/"), parse(read(file)).mcpServers.intercom.args.at(-1)]).toEqual([
    false,
    "reviewer",
  ]);

  world.config({ confirmSend: true });
  expect(await agentChecks(world)).toMatchObject([{ ok: false }]);
  await world.cli(["setup", "gemini"]);
  expect(parse(read(file)).mcpServers.intercom.trust).toBe(false);
});

test("Claude Code's server is added by its own command, or else is left to be added by hand", async ({ world }) => {
  const env = { PATH: world.folder("bin") };
  const without = await world.cli(["setup", "claude"], { env });
  expect([without.code, without.stdout]).toEqual([
    1,
    expect.stringMatching(/claude is not on the PATH[\s\S]*"mcpServers"[\s\S]*Added the hooks/),
  ]);
  chmodSync(world.file(join(env.PATH, "claude"), '#!/bin/sh\necho "$@" > ~/arguments\n'), 0o755);
  expect((await world.cli(["setup", "claude"], { env })).code).toBe(0);
  expect(read(join(world.home, "arguments"))).toMatch(
    /^mcp add --scope user --transport stdio intercom -- .*cli\.js mcp --harness claude\n$/,
  );
});
