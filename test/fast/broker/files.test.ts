import {
  cpSync,
  existsSync,
  mkdirSync,
  readdirSync,
  readFileSync,
  renameSync,
  rmSync,
  statSync,
  truncateSync,
  writeFileSync,
} from "node:fs";
import { join } from "node:path";
import { describe, expect } from "vitest";
import { TINY_SIZES, test } from "../../support/core.ts";
import { message } from "../../support/raw-client.ts";

const [MiB, HOUR, DAY] = [1024 * 1024, 3_600_000, 86_400_000];
const GOODBYE = { type: "unregister" };
const send = (client, to, id, text = id, more) => client.request("send", { to, message: message(id, text, more) });
const journalOf = (core) => join(core.dir, "journal.jsonl");
const filesIn = (core, folder) => (existsSync(join(core.dir, folder)) ? readdirSync(join(core.dir, folder)) : []);

/** Everything in the folder, as text. */
function onDisk({ dir }) {
  const paths = readdirSync(dir, { recursive: true }).map((name) => join(dir, name));
  return paths.flatMap((path) => (statSync(path).isFile() ? readFileSync(path, "utf8") : [])).join("");
}

async function mailFor(core, name, fields) {
  const client = await core.join(name, fields);
  for (let known = -1; known < client.mail.length; await client.request("list")) known = client.mail.length;
  return client;
}

async function withAway(core, fields) {
  await (await core.join("away")).hangUp(GOODBYE);
  return core.join("a", fields);
}

describe("under a running broker", () => {
  const MISHAPS = {
    "the journal is deleted": (core) => rmSync(journalOf(core)),
    "the journal is replaced by an older copy": (core, older) => renameSync(older, journalOf(core)),
    "the journal, the unread mail and the history are deleted": (core) => {
      for (const name of ["journal.jsonl", "unread", "history"])
        rmSync(join(core.dir, name), { recursive: true, force: true });
    },
  };
  test.for(Object.keys(MISHAPS))("%s, and nothing is lost", async (mishap, { core }) => {
    core.stop();
    core.start({ sizes: TINY_SIZES });
    const a = await withAway(core);
    cpSync(journalOf(core), join(core.dir, "older"));
    const ids = Array.from({ length: 12 }, (_, index) => `m${index}`);
    for (const id of ids) await send(a, "away", id, "x".repeat(400));
    expect(filesIn(core, "unread")).not.toEqual([]);

    MISHAPS[mishap](core, join(core.dir, "older"));
    await send(a, "away", "after");
    core.broker.check();
    core.crash();
    expect((await mailFor(core, "away")).mail.map((frame) => frame.message.id)).toEqual([...ids, "after"]);
  });

  test("the journal is emptied: everyone is warned, senders are told what is lost, and later mail is safe", async ({
    core,
  }) => {
    const a = await withAway(core);
    await send(a, "away", "before");
    truncateSync(journalOf(core), 0);
    await send(a, "away", "after");
    core.broker.check();
    expect((await a.next("error")).error).toContain("journal.damaged");
    expect((await a.next("message")).message.content.text).toContain("before to away expired unread");
    core.crash();
    expect((await mailFor(core, "away")).texts).toEqual(["after"]);
  });

  test("the journal is replaced, and a message is confirmed just before a crash", async ({ core }) => {
    const a = await withAway(core);
    cpSync(journalOf(core), join(core.dir, "copy"));
    renameSync(join(core.dir, "copy"), journalOf(core));
    core.clock.advance(10);
    await send(a, "away", "after");
    core.crash();
    expect((await mailFor(core, "away")).texts).toEqual(["after"]);
  });

  test("the journal is emptied, and the next message is long enough to hide that", async ({ core }) => {
    const a = await withAway(core);
    await send(a, "away", "before");
    truncateSync(journalOf(core), 0);
    await send(a, "away", "after", "y".repeat(9000));
    core.broker.check();
    expect((await a.next("message")).message.content.text).toContain("before to away expired unread");
    core.crash();
    expect((await mailFor(core, "away")).mail.map((frame) => frame.message.id)).toEqual(["after"]);
  });

  test("the text of an open ask is lost, and compaction still comes to rest", async ({ core }) => {
    const [a, b] = [await core.join("a", { historyDays: 7 }), await core.join("b")];
    await send(a, "b", "q", "q", { expectsReply: true });
    await b.readAll();
    core.clock.advance(10);
    truncateSync(journalOf(core), 0);
    core.broker.check();
    expect(core.store.isBloated(true)).toBe(false);
    expect(await send(b, "a", "r", "r", { replyTo: "q" })).toMatchObject({ id: "r" });
  });

  test("a deleted journal cannot be put back yet: sends are refused, and the broker stays until it can", async ({
    core,
  }) => {
    const a = await withAway(core);
    await send(a, "away", "before");
    rmSync(journalOf(core));
    const obstacle = `${journalOf(core)}.restoring`;
    mkdirSync(obstacle);
    await send(a, "away", "unnoticed");
    expect(await send(a, "away", "refused")).toMatchObject({ code: "E_STORAGE" });
    await a.hangUp(GOODBYE);
    core.clock.advance(30_000);
    expect(core.idle).toBe(false);

    rmSync(obstacle, { recursive: true });
    core.clock.advance(30_000);
    expect(core.idle).toBe(true);
    core.crash();
    expect((await mailFor(core, "away")).texts).toEqual(["before", "unnoticed"]);
  });

  test("a write fails although its room was reserved: nobody is confirmed, and the next broker refuses the message", async ({
    core,
  }) => {
    let isFailing = false;
    core.stop();
    core.start({
      assertOwner() {
        if (isFailing) throw new Error("EIO");
      },
    });
    const [sender, recipient] = [await core.join("a"), await core.join("b")];
    await send(sender, "b", "kept");
    isFailing = true;
    sender.write({
      type: "request",
      requestId: "r",
      method: "send",
      params: { to: "b", message: message("m", "doomed") },
    });
    await sender.hangUp({ type: "list", requestId: "l" });
    expect([sender.frames.at(-1).result.id, recipient.texts]).toEqual(["kept", ["kept"]]);

    expect((await send(await core.join("a"), "b", "m", "doomed")).code).toBe("E_STORAGE");
    isFailing = false;
    expect((await mailFor(core, "b")).texts).toEqual(["kept"]);
  });
});

describe("a large backlog", () => {
  test("is not copied, costs no history, survives a crash, and becomes history once it is read", async ({ core }) => {
    const [a, b] = [await core.join("a"), await core.join("b")];
    await (await core.join("away")).hangUp(GOODBYE);
    await send(a, "b", "old");
    await b.readAll();
    core.compact();
    // The history is full to within a megabyte, so any of the backlog that counted would push this message out.
    const filler = join(core.dir, "history", `${core.clock.now() * 2}.jsonl`);
    writeFileSync(filler, "");
    truncateSync(filler, 255 * MiB);
    const ids = Array.from({ length: 20 }, (_, index) => `m${index}`);
    for (const id of ids) await send(a, "away", id, "x".repeat(MiB));
    core.clock.advance(60_000);
    rmSync(filler);
    expect(statSync(journalOf(core)).size).toBeLessThan(MiB / 10);

    core.crash();
    const away = await mailFor(core, "away");
    expect(away.mail.map((frame) => frame.message.id)).toEqual(ids);
    await away.readAll();
    core.clock.advance(60_000);
    expect(filesIn(core, "unread")).toEqual([]);
    expect(readFileSync(journalOf(core), "utf8")).toContain('"version":1');
    const history = await (await core.join("a")).request("history", { limit: 99 });
    expect(history.map((entry) => entry.message.id)).toEqual(["old", ...ids]);
  });

  test("in a version 2 folder opens whole", async ({ core }) => {
    core.stop();
    core.clock.time = 1_800_000_100_000;
    rmSync(core.dir, { recursive: true });
    // Never regenerate it: it stands for what users have on disk.
    cpSync(new URL("../../fixtures/journal-v2", import.meta.url), core.dir, { recursive: true });
    const worker = await mailFor(core.start(), "worker");
    expect(worker.greeting).toMatchObject({ problems: [], openAsks: ["planner/timed-out", "planner/open"] });
    expect(worker.mail.map(({ message: { id, content }, ask, read }) => [id, ask, read, content.text.length])).toEqual([
      ["timed-out", "late", true, 400],
      ["first", undefined, undefined, 400],
      ["open", "waiting", undefined, 400],
      ["second", undefined, undefined, 400],
      ["last", undefined, undefined, 4],
    ]);
    const history = await worker.request("history", { limit: 99 });
    expect(history.map(({ message: { id }, state }) => `${id} ${state}`).slice(0, 4)).toEqual([
      "done read",
      "timed-out read",
      "first queued",
      "regret cancelled",
    ]);
  });
});

describe("text is gone from the disk within historyDays", () => {
  const joinA = (core) => core.join("a", { historyDays: 2 });

  test("as the broker runs, and not much sooner", async ({ core }) => {
    const [a, b] = [await joinA(core), await core.join("b")];
    await send(a, "b", "1", "older-text");
    core.clock.advance(20 * HOUR);
    await send(a, "b", "2", "newer-text");
    core.compact();
    await b.readAll();
    core.clock.advance(26 * HOUR);
    expect(onDisk(core)).toContain("older-text");
    core.clock.advance(2 * HOUR);
    expect(onDisk(core).match(/\w+-text/g)).toEqual(["newer-text"]);
    expect((await a.request("history", { limit: 9 })).map(({ state }) => state)).toEqual(["read"]);
    core.clock.advance(20 * HOUR);
    expect(onDisk(core)).not.toContain("-text");
  });

  test.for([1, 84, 90, 96, 500])("but newer text stays, in a scope of %i characters", async (length, { core }) => {
    const scopeId = "s".repeat(length);
    const [a, b] = [await core.join("a", { historyDays: 2, scopeId }), await core.join("b", { scopeId })];
    await send(a, "b", "1", "older-text");
    core.clock.advance(20 * HOUR);
    await send(a, "b", "2", "newer-text");
    await b.readAll();
    core.clock.advance(28 * HOUR);
    expect(onDisk(core).match(/\w+-text/g)).toEqual(["newer-text"]);
  });

  test.for(["stop", "crash"])("or at the next start, after a %s and 30 days", async (ending, { core }) => {
    const [a, b] = [await withAway(core, { historyDays: 2 }), await core.join("b")];
    await send(a, "b", "1", "read-text");
    await b.readAll();
    await send(a, "away", "2", "unread-text");
    core.clock.advance(1);
    if (ending === "stop") core.stop();
    core.crash(30 * DAY);
    expect((await (await joinA(core)).next("message")).message.content.text).toContain("2 to away expired unread");
    expect(onDisk(core)).not.toContain("-text");
  });

  test("also from a rewrite that was cut short", async ({ core }) => {
    mkdirSync(join(core.dir, "history"), { recursive: true });
    writeFileSync(join(core.dir, "history/trimming"), "left-over");
    await core.join("a", { historyDays: 7 });
    expect(onDisk(core)).not.toContain("left-over");
  });

  test("also where it shares a file with a backlog", async ({ core }) => {
    core.stop();
    core.start({ sizes: TINY_SIZES });
    const [a, b] = [await withAway(core, { historyDays: 0 }), await core.join("b")];
    for (let index = 0; index < 8; index++) {
      await send(a, "away", `u${index}`, "x".repeat(900));
      await send(a, "b", `r${index}`, "read-text");
    }
    await b.readAll();
    core.clock.advance(60_000);
    expect(onDisk(core)).not.toContain("read-text");
    expect((await mailFor(core.crash(), "away")).mail).toHaveLength(8);
  });
});

test.for([
  ["ÄRGER", "kein ärger"],
  ["привет", "ПРИВЕТ"],
  ['a "b"\n\\c', 'A "B"\n\\C'],
  ["1+1 (x)", "1+1 (X)"],
])("a search for %j finds %j, across the blocks that a file is read in", async ([query, text], { core }) => {
  const [a] = [await core.join("a"), await core.join("b")];
  await send(a, "b", "wanted", `${"x".repeat(300_000)}${text}${"y".repeat(300_000)}`);
  await send(a, "b", "other", "nothing");
  await a.request("cancel", { messageId: "wanted" });
  expect(await a.request("history", { query, limit: 9 })).toMatchObject([
    { message: { id: "wanted" }, state: "cancelled" },
  ]);
});
