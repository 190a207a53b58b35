import { join } from "node:path";
import { expect } from "vitest";
import { codexNames } from "../../agents/hooks/codex-names.ts";
import { test } from "../support/test.ts";

const at = (seconds) => new Date(Date.UTC(2020, 0, 1) + seconds * 1000).toISOString();

// The first turn begins at second 100.
test.for([
  [{ 101: "hi" }, undefined],
  [{ 101: "hi", 104: "Greet" }, undefined],
  [{ 101: "hi", 104: "reviewer" }, "reviewer"],
  [{ 101: "hi", 104: "Greet the user", 110: "Code Reviewer" }, "Code Reviewer"],
  [{ 101: "hi", 300: "Code Reviewer" }, "Code Reviewer"],
  [{ 95: "Code Reviewer" }, "Code Reviewer"],
])("Codex's entries %o give the name %s", ([entries, name], { world }) => {
  const lines = Object.entries(entries).flatMap(([second, thread_name]) => [
    { id: "ours", thread_name, updated_at: at(second) },
    { id: "another", thread_name: "wrong", updated_at: at(second) },
  ]);
  world.file(join(world.home, "session_index.jsonl"), lines.map((line) => `${JSON.stringify(line)}\n`).join(""));
  const nameIn = codexNames("ours", join(world.home, "sessions/2020/01/01/rollout.jsonl"));
  expect(nameIn(JSON.stringify({ timestamp: at(100), payload: { type: "task_started" } }))).toBe(name);
});
