import { readFileSync } from "node:fs";
import { join } from "node:path";
import { expect } from "vitest";
import { ROOT } from "../support/hosts.ts";
import { message, profile, RawClient } from "../support/raw-client.ts";
import { test } from "../support/test.ts";
import { until } from "../support/until.ts";

const HUGE = "x".repeat(15_000_000);
const FEATURES = ["mailbox-v1", "tasks-v1", "files-v1"];

/** Starts a broker with a heap of 256 MiB, and returns a function that joins it as an agent. */
async function smallBroker(world) {
  const broker = world.spawn(process.execPath, ["--max-old-space-size=256", join(ROOT, "dist/broker.js")]);
  await until(
    () => world.brokerPid === broker.child.pid,
    () => broker.stderr,
  );
  return async (name, more, fields) => {
    const client = await RawClient.connect(world.paths.socket);
    world.onClose(() => client.stream.destroy());
    const session = profile(name, { isAgent: true, projectRoot: "/work", worktree: `/work/${name}`, ...more });
    const greeting = await client.register(name, { session, sessionId: name, features: FEATURES, ...fields });
    expect(greeting.type).toBe("registered");
    return client;
  };
}

async function change(client, paths) {
  client.write({ type: "files_changed", files: paths.map((path) => [path, Date.now()]) });
  await client.request("info");
}

const filesOf = (reader, id) =>
  reader.frames.flatMap((frame) =>
    frame.type === "files_changed" && frame.session.id === id ? frame.files.map(([path]) => path) : [],
  );
const paths = (amount, length) => Array.from({ length: amount }, (_, index) => `/${index}`.padEnd(length, "p"));

test("24 sessions each send 15 MB of last words, and as much for a status", async ({ world }) => {
  const joinAs = await smallBroker(world);
  const reader = await joinAs("reader");
  for (let index = 0; index < 24; index++) {
    const client = await joinAs(`s${index}`, { status: `${"s".repeat(20)}${" ".repeat(15_000_000)}` });
    expect(await client.request("last_words", { text: HUGE })).toBeNull();
  }
  expect((await reader.request("peek", { to: "s0" })).lastWords).toBe(`${"x".repeat(2000)}…`);
});

test("of 100,000 changed files, the latest 1,000 are passed on", async ({ world }) => {
  const joinAs = await smallBroker(world);
  const [reader, writer] = [await joinAs("reader"), await joinAs("writer")];
  const all = paths(100_000, 100);
  await change(writer, all);
  await reader.request("info");
  expect(filesOf(reader, "writer").length).toBe(1000);
  expect(filesOf(reader, "writer")).toEqual(all.slice(-1000));
});

test("80 sessions each change 1,000 files with the longest paths, and leave", async ({ world }) => {
  const joinAs = await smallBroker(world);
  const all = paths(1000, 4096);
  for (let index = 0; index < 80; index++) {
    const client = await joinAs(`s${index}`, { isAgent: false });
    await change(client, all);
    await client.hangUp({ type: "unregister" });
  }
  const reader = await joinAs("reader");
  await until(() => filesOf(reader, "s79").length > 0);
  expect(filesOf(reader, "s79")).toEqual(all.slice(-63));
});

test("an id that is sent many times counts once", async ({ world }) => {
  const joinAs = await smallBroker(world);
  const [lead, worker] = [await joinAs("lead"), await joinAs("worker")];
  const id = "t".repeat(256);
  const many = Array(50_000).fill(id);
  await lead.request("send", { to: "worker", message: message(id, "Work.", { kind: "task", within: many }) });
  await worker.readAll();
  expect(worker.mail[0].message.within.length).toBe(1);
  const ending = { tasks: many.slice(-10_000), outcome: "unreported", reason: "it is done" };
  expect(await worker.request("end_tasks", { from: "lead", ending, wholeWords: HUGE.slice(3_000_000) })).toBeNull();
  expect((await lead.next("message")).message.ending.tasks).toEqual([id]);
  expect(readFileSync(join(world.paths.dir, "journal.jsonl"), "utf8").trim().length).toBeLessThan(300_000);

  const holding = { journal: lead.frames[0].journal, keys: many.map((each) => `lead/${each}`) };
  const late = await joinAs("late", {}, { holding, waiting: Array(10_000).fill({ id: "q", confirmed: true }) });
  await late.request("info");
  const countOf = (wanted) => late.frames.filter(({ type }) => type === wanted).length;
  expect([countOf("withdrawn"), countOf("ask_failed")]).toEqual([1, 1]);
});

test("1,000 connected sessions each change 1,000 files, and a short list is still kept", async ({ world }) => {
  const joinAs = await smallBroker(world);
  await change(await joinAs("modest", { isAgent: false }), ["/work/cart.ts"]);
  const all = paths(1000, 250);
  for (let index = 0; index < 1000; index++) await change(await joinAs(`s${index}`, { isAgent: false }), all);
  const reader = await joinAs("reader");
  await until(() => filesOf(reader, "modest").includes("/work/cart.ts"));
});

test("a version 1 client that sends too much is cut, and carries on", async ({ world }) => {
  const joinAs = await smallBroker(world);
  const old = await joinAs("old", {}, { features: Array.from({ length: 100_000 }, (_, index) => `f${index}`) });
  const reader = await joinAs("reader");
  expect((await old.send("reader", message(HUGE, "Hello."))).messageId.length).toBe(4097);
  const within = Array.from({ length: 500_000 }, (_, index) => `c${index}`);
  expect((await old.send("reader", message("m", "Hello.", { within }))).type).toBe("delivered");
  expect((await reader.next("message")).message.within).toEqual(within.slice(0, 16));
});

test("a linked machine sends 15 MB of last words for each of 24 sessions", async ({ world }) => {
  const reader = await (await smallBroker(world))("reader");
  const link = await RawClient.connect(world.paths.socket);
  world.onClose(() => link.stream.destroy());
  link.write({ type: "link", machine: "far" });
  link.write({ type: "link_state" });
  for (let index = 0; index < 24; index++) {
    const session = { id: `s${index}`, ...profile(`s${index}`) };
    link.write({
      type: "sessions",
      sessions: [{ scope: "", session, lastWords: HUGE, holds: Array(50_000).fill("t") }],
    });
    await until(async () => (await reader.request("list", { far: true })).length === index + 2);
  }
  expect((await reader.request("peek", { to: "s0@far" })).lastWords).toBe(`${"x".repeat(2000)}…`);
});

test("a journal that holds more than these limits allow still opens", async ({ world }) => {
  const [from, to] = ["a", "reader"].map((id) => ({ id, ...profile(id) }));
  const stored = message("m", "half \ud83d", { within: Array(100).fill("call"), resultOf: Array(10_000).fill("t") });
  const lines = [
    { format: "pi-intercom-journal", version: 1, segment: Date.now() },
    ...[from, to].map((session) => ({ type: "session", scope: "", session, leftAt: Date.now() })),
    { type: "mail", scope: "", at: Date.now(), from, to, message: stored },
  ];
  world.file(join(world.paths.dir, "journal.jsonl"), lines.map((line) => `${JSON.stringify(line)}\n`).join(""));
  const reader = await (await smallBroker(world))("reader");
  expect(reader.frames[0].problems).toEqual([]);
  expect((await reader.next("message")).message).toMatchObject({ content: { text: "half �" }, resultOf: ["t"] });
});

test("a hundred sessions that have come and gone do not crowd out a live session's files", async ({ world }) => {
  const joinAs = await smallBroker(world);
  for (let index = 0; index < 100; index++) {
    const client = await joinAs(`s${index}`, { isAgent: false });
    await change(client, paths(1000, 100));
    await client.hangUp({ type: "unregister" });
  }
  const live = await joinAs("live");
  await change(live, ["/work/cart.ts"]);
  const reader = await joinAs("reader");
  await reader.request("info");
  expect(filesOf(reader, "live")).toEqual(["/work/cart.ts"]);
  await until(() => filesOf(reader, "s99").length === 1000);
});

test("an agent that has stopped reading for a while still learns of every session's files", async ({ world }) => {
  const joinAs = await smallBroker(world);
  const reader = await joinAs("reader");
  reader.stream.pause();
  for (let index = 0; index < 50; index++)
    await change(await joinAs(`s${index}`, { isAgent: false }), paths(1000, 200));
  reader.stream.resume();
  await until(() => filesOf(reader, "s49").length === 1000, undefined, 15, 10_000);
  expect(new Set(reader.frames.flatMap(({ session }) => session?.id ?? [])).size).toBe(50);
});
