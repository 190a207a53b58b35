import { existsSync, mkdirSync, readdirSync, readFileSync, renameSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect } from "vitest";
import { test } from "../support/core.ts";
import { message } from "../support/raw-client.ts";

/** Written by the first release. Never regenerate it: it stands for what users have on disk. */
const FIXTURE = readFileSync(new URL("../fixtures/journal-v1.jsonl", import.meta.url));
const FIXTURE_TIME = 1_800_000_000_000;

const journalOf = (core) => join(core.dir, "journal.jsonl");

function restartWith(core, bytes) {
  core.stop();
  core.clock.time = FIXTURE_TIME + 1000;
  writeFileSync(journalOf(core), bytes);
  core.start();
}

async function mailFor(core, name) {
  const client = await core.join(name);
  await client.request("list");
  return client;
}

test("a version 1 journal opens whole", async ({ core }) => {
  restartWith(core, FIXTURE);
  const worker = await mailFor(core, "worker");
  expect(worker.greeting).toMatchObject({ problems: [], openAsks: ["planner/timed-out", "planner/open"] });
  expect(worker.mail.map(({ message: { id }, ask, read }) => [id, ask, read])).toEqual([
    ["carried", undefined, undefined],
    ["timed-out", "late", true],
    ["open", "waiting", undefined],
    ["second-try", undefined, undefined],
  ]);
  expect(worker.mail[0].message.content).toEqual({
    text: "Grüße 👋",
    attachments: [{ type: "file", name: "a.ts", content: "x\n", language: "typescript" }],
  });
  const history = await worker.request("history", { limit: 99 });
  expect(Object.fromEntries(history.map(({ message: { id }, state }) => [id, state]))).toMatchObject({
    done: "read",
    regret: "cancelled",
    "first-try": "superseded",
  });
  const scoped = await core.join("scoped", { scopeId: "team" });
  expect((await scoped.next("message")).message.id).toBe("in-scope");
});

test("cut at any byte, it opens with exactly its whole lines, and can be written again", async ({ core }) => {
  const expected = (bytes) => {
    const records = bytes
      .toString()
      .split("\n")
      .slice(1, -1)
      .map((line) => JSON.parse(line));
    const settled = records.filter(({ type, state }) => type === "update" && state).map(({ id }) => id);
    return records
      .filter(
        ({ type, to, read, message: mail }) =>
          type === "mail" && to.id === "worker" && !read && !settled.includes(mail.id),
      )
      .map((record) => record.message.id);
  };
  for (let length = 0; length <= FIXTURE.length; length++) {
    const cut = FIXTURE.subarray(0, length);
    restartWith(core, cut);
    const worker = await mailFor(core, "worker");
    expect(worker.greeting.problems).toEqual([]);
    expect(worker.mail.filter(({ read }) => !read).map((frame) => frame.message.id)).toEqual(expected(cut));
    const lines = readFileSync(journalOf(core), "utf8")
      .trimEnd()
      .split("\n")
      .map((line) => JSON.parse(line));
    expect([lines[0].version, lines.at(-1).session.id]).toEqual([1, "worker"]);
  }
});

test.for([
  ["a message", '"id":"carried"', '"id":\0\0', ["timed-out", "open", "second-try"]],
  ["the header", '"format"', "####", ["carried", "timed-out", "open", "second-try"]],
])("damage to %s is set aside and reported, and the rest is kept", async ([, good, bad, ids], { core }) => {
  restartWith(core, FIXTURE.toString().replace(good, bad));
  core.crash();
  const worker = await mailFor(core, "worker");
  expect(worker.mail.map((frame) => frame.message.id)).toEqual(ids);
  expect(worker.greeting.problems).toEqual([expect.stringContaining(join(core.dir, "journal.damaged"))]);
  expect(readFileSync(join(core.dir, "journal.damaged"), "utf8").split("\n")).toEqual([
    expect.stringContaining(bad),
    "",
  ]);
});

test("unread mail that is damaged under a running broker is set aside, and its sender is told", async ({ core }) => {
  const [a, b] = [await core.join("a"), await core.join("b")];
  await b.hangUp();
  await a.request("send", { to: "b", message: message("rotten", "x".repeat(200_000)) });
  writeFileSync(journalOf(core), readFileSync(journalOf(core), "utf8").replace('"type":"mail"', "#############"));
  core.clock.advance(60_000);
  expect((await a.next("message")).message.content.text).toContain(
    "rotten to b expired unread, because its copy on disk",
  );
  expect(readFileSync(join(core.dir, "journal.damaged"), "utf8")).toContain('"id":"rotten"');
});

test("a newer format is refused and left untouched", ({ core }) => {
  const newer = `${FIXTURE.toString().replace(/"version":1.*/, '"version":4,"segment":"other"}')}torn`;
  expect(() => restartWith(core, newer)).toThrow(/format version 4.*Update pi-intercom/);
  expect(readFileSync(journalOf(core), "utf8")).toBe(newer);
});

test.for([
  ["while the next file is being written", (dir) => writeFileSync(join(dir, "journal.next"), FIXTURE.subarray(0, 300))],
  ["between the two renames", (dir) => renameSync(join(dir, "journal.jsonl"), join(dir, "journal.next"))],
])("a compaction that is cut off %s loses nothing", async ([, interrupt], { core }) => {
  restartWith(core, FIXTURE);
  core.stop();
  interrupt(core.dir);
  core.start();
  expect((await mailFor(core, "worker")).mail).toHaveLength(4);
  expect(existsSync(join(core.dir, "journal.next"))).toBe(false);
});

test("a compaction that fails is reported and changes nothing", async ({ core }) => {
  const [a, b] = [await core.join("a"), await core.join("b")];
  await b.hangUp();
  mkdirSync(join(core.dir, "journal.next"));
  await a.request("send", { to: "b", message: message("big", "x".repeat(200_000)) });
  core.clock.advance(60_000);
  expect((await a.request("info")).problems).toEqual([expect.stringContaining("cannot be written")]);
  expect((await mailFor(core, "b")).texts[0]).toHaveLength(200_000);
});

test("compaction keeps unread mail, moves the rest to history, and a start reads none of that", async ({ core }) => {
  const [a, b] = [await core.join("a"), await core.join("b")];
  await (await core.join("away")).hangUp();
  await a.request("send", { to: "away", message: message("kept", "kept") });
  const ids = Array.from({ length: 100 }, (_, index) => `m${index}`);
  for (const id of ids) {
    await a.request("send", { to: "b", message: message(id, "é".repeat(50_000)) });
    await b.readAll();
  }
  core.stop();
  const history = readdirSync(join(core.dir, "history")).map((name) => join(core.dir, "history", name));
  expect(history.length).toBeGreaterThan(1);
  expect(readFileSync(journalOf(core)).length).toBeLessThan(10_000);

  const back = await core.start().join("a");
  expect((await back.request("history", { limit: 999 })).map((entry) => entry.message.id)).toEqual(["kept", ...ids]);
  expect((await back.request("lookup", { messageId: "m0" })).state).toBe("read");

  core.stop();
  for (const path of history) writeFileSync(path, "unreadable\n");
  const away = await mailFor(core.start(), "away");
  expect([away.texts, away.greeting.problems]).toEqual([["kept"], []]);
});

test("an ask that has been closed stays closed when its message is first indexed and later copied", async ({
  core,
}) => {
  const restartAndCompact = (copied) => {
    core.stop();
    core.start({ sizes: { busyGrowth: 1e9, restingGrowth: 1e9, copied, leastKept: copied } }).compact();
  };
  const [asker] = [await core.join("asker"), await core.join("target")];
  await asker.request("send", { to: "target", message: message("q", "Ship it?", { expectsReply: true }) });
  await asker.hangUp({ type: "unregister" });
  core.clock.advance(60_000);

  restartAndCompact(0);
  expect(readFileSync(join(core.dir, "journal.jsonl"), "utf8")).toContain('"type":"index"');
  restartAndCompact(1e6);
  expect(readFileSync(join(core.dir, "journal.jsonl"), "utf8")).toContain("Ship it?");

  const target = await core.crash().join("target");
  expect(await target.request("asks")).toEqual([]);
  expect(target.texts).toEqual(["Ship it?"]);
});
