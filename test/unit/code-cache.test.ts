import { existsSync, readdirSync, readFileSync, statSync, utimesSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect } from "vitest";
import { CodeCache } from "../../protocol/code-cache.ts";
import { test } from "../support/test.ts";

const moduleSaying = (word) => `module.exports = () => "${word}";`;

/** One start: loads the file, calls it, and saves. */
function start(folder, path) {
  const cache = new CodeCache(folder);
  const said = cache.require("sample", path)();
  cache.save();
  return said;
}

/** A module and its saved code, which is dated 1970 so that a rewrite shows. */
function saved(world) {
  const folder = join(world.home, "cache");
  const path = world.file(join(world.home, "sample.cjs"), moduleSaying("one"));
  start(folder, path);
  const file = join(folder, readdirSync(folder)[0]);
  utimesSync(file, 0, 0);
  return { folder, path, file };
}

test("saved code that is sound is used, and not written again", ({ world }) => {
  const { folder, path, file } = saved(world);
  expect(start(folder, path)).toBe("one");
  expect(statSync(file).mtimeMs).toBe(0);
});

test("an update is run in place of the saved code, though its text has the same length", ({ world }) => {
  const { folder, path, file } = saved(world);
  writeFileSync(path, moduleSaying("two"));
  expect(start(folder, path)).toBe("two");
  expect(statSync(file).mtimeMs).not.toBe(0);
});

test.for([
  ["empty", (bytes) => bytes.subarray(0, 0)],
  ["cut short", (bytes) => bytes.subarray(0, -9)],
  ["changed in one byte", (bytes) => bytes.fill(bytes.at(-20) ^ 1, bytes.length - 20, bytes.length - 19)],
])("saved code that is %s is passed over and replaced", ([, damage], { world }) => {
  const { folder, path, file } = saved(world);
  writeFileSync(file, damage(readFileSync(file)));
  utimesSync(file, 0, 0);
  expect(start(folder, path)).toBe("one");
  expect(statSync(file).mtimeMs).not.toBe(0);
});

test("nothing is saved, and nothing fails, where the folder has no parent or is a file", ({ world }) => {
  const path = world.file(join(world.home, "sample.cjs"), moduleSaying("one"));
  expect(start(join(world.home, "absent", "cache"), path)).toBe("one");
  expect(existsSync(join(world.home, "absent"))).toBe(false);
  expect(start(path, path)).toBe("one");
});
