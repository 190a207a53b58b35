import { mkdirSync, readdirSync, readFileSync, truncateSync, utimesSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect } from "vitest";
import { test } from "../support/core.ts";
import { frameBytes, message, profile } from "../support/raw-client.ts";
import { until } from "../support/until.ts";

const MiB = 1024 * 1024;
const HOUR = 3_600_000;
const DAY = 24 * HOUR;
let lastId = 0;
const send = (client, to, text, more) => client.request("send", { to, message: message(`m${++lastId}`, text, more) });

async function withAway(core) {
  await (await core.join("away")).hangUp({ type: "unregister" });
  return core.join("a");
}

test("a message with its attachments may take 8 MiB", async ({ core }) => {
  const a = await withAway(core);
  const sized = (bytes) => ({
    content: { text: "é", attachments: [{ type: "file", name: "f", content: "x".repeat(bytes - 3) }] },
  });
  expect((await send(a, "away", "", sized(8 * MiB))).state).toBe("queued");
  expect((await send(a, "away", "", sized(8 * MiB + 1))).code).toBe("E_MESSAGE_TOO_LARGE");
  expect(a.closed).toBe(false);
});

test("a frame may take 16 MiB", async ({ core }) => {
  const a = await core.joinV1("a");
  const padded = (bytes) => frameBytes(JSON.stringify({ type: "list", requestId: "r" }).padEnd(bytes));
  a.stream.write(padded(16 * MiB));
  expect((await a.next("sessions", "error")).type).toBe("sessions");
  a.stream.write(padded(16 * MiB + 1));
  expect((await a.next("sessions", "error")).type).toBe("error");
});

test("a version 1 client is sent frames of up to 1 MiB", async ({ core }) => {
  const [a, old] = [await withAway(core), await core.joinV1("old")];
  const overhead =
    frameBytes({ type: "message", from: { id: "a", ...profile("a"), trustedLocal: true }, message: message("1", "") })
      .length - 4;
  const sized = (id, bytes) => a.request("send", { to: "old", message: message(id, "x".repeat(bytes - overhead)) });
  await sized("1", MiB);
  expect(frameBytes(await old.next("message")).length - 4).toBe(MiB);
  expect((await sized("2", MiB + 1)).code).toBe("E_MESSAGE_TOO_LARGE");

  await send(a, "away", "x".repeat(MiB));
  await core.joinV1("away", { sessionId: "away" });
  expect((await a.next("message")).message.content.text).toContain(
    "expired unread, because that session now runs a version 1",
  );
});

test("a recipient may have 10,000 messages unread, and still gets the answer that it waits for", async ({ core }) => {
  const [a, full] = [await core.join("a"), await core.join("full")];
  const question = await send(full, "a", "?", { expectsReply: true });
  for (let index = 0; index < 9999; index++) a.write({ type: "send", to: "full", message: message(`n${index}`, "") });
  await until(() => a.frames.at(-1).messageId === "n9998");
  const last = await send(a, "full", "the last that fits");
  expect(last.state).toBe("queued");
  expect((await send(a, "full", "one too many")).code).toBe("E_MAILBOX_FULL");
  expect((await send(a, "full", "answer", { replyTo: question.id })).state).toBe("queued");
  await full.readAll();
  expect((await send(a, "full", "room again")).state).toBe("queued");
});

test("a recipient may have 64 MiB unread", async ({ core }) => {
  const a = await withAway(core);
  for (let index = 0; index < 8; index++) expect((await send(a, "away", "x".repeat(8 * MiB))).state).toBe("queued");
  expect((await send(a, "away", "x")).code).toBe("E_MAILBOX_FULL");
});

test("mail waits 24 hours, and then its sender is told, even if it is away", async ({ core }) => {
  const a = await withAway(core);
  const { id } = await send(a, "away", "patient");
  core.clock.advance(DAY);
  expect((await a.request("lookup", { messageId: id })).state).toBe("queued");
  core.stop();
  core.clock.advance(1);
  core.start().clock.advance(2 * DAY);

  const [back, away] = [await core.join("a"), await core.join("away")];
  expect(await back.next("message")).toMatchObject({
    from: { id: "pi-intercom" },
    message: {
      noWake: true,
      content: {
        text: `Your message ${id} to away expired unread, because it had waited 24 hours. It began: "patient"`,
      },
    },
  });
  expect((await back.request("lookup", { messageId: id })).state).toBe("expired");
  await away.request("list");
  expect(away.mail).toEqual([]);
});

test("notices of 10,000 expired messages leave room for real mail", async ({ core }) => {
  const [a, b] = [await withAway(core), await core.join("b")];
  for (let index = 0; index < 10_000; index++) a.write({ type: "send", to: "away", message: message(`n${index}`, "") });
  await until(() => a.frames.at(-1).messageId === "n9999");
  await a.hangUp({ type: "unregister" });
  core.clock.advance(DAY + 60_000);
  expect((await send(b, "a", "real")).state).toBe("queued");
  expect((await b.request("info")).unread).toBe(10_001);
});

test.for([
  ["nested 64 deep", `${"[".repeat(63)}${"]".repeat(63)}`, "sessions"],
  ["nested 65 deep", `${"[".repeat(64)}${"]".repeat(64)}`, "at most 64 levels"],
  ["of 16 MB of nested arrays", `${"[".repeat(8e6)}${"]".repeat(8e6)}`, "at most 64 levels"],
  ["of 15 MB of empty arrays", `[${"[],".repeat(5e6)}[]]`, "at most 1000000 values"],
  ["with brackets and escapes in a string", JSON.stringify(["\\", `"${"[".repeat(99)}`]), "sessions"],
])("a frame %s", async ([, json, outcome], { core }) => {
  const a = await core.joinV1("a");
  a.write(`{"type":"list","requestId":"r","extra":${json}}`);
  const { type, error = type } = await a.next("sessions", "error");
  expect(error).toContain(outcome);
});

test("an away session is an address for 7 days", async ({ core }) => {
  const a = await withAway(core);
  core.clock.advance(7 * DAY);
  expect((await send(a, "away", "?", { expectsReply: true })).code).toBe("E_TARGET_DISCONNECTED");
  core.clock.advance(60_000);
  expect((await send(a, "away", "hello")).code).toBe("E_TARGET_NOT_FOUND");
});

test("the 2,048 latest away sessions are addresses", async ({ core }) => {
  const a = await core.join("a");
  for (let index = 0; index <= 2048; index++) {
    await (await core.join(`s${index}`)).hangUp({ type: "unregister" });
    core.clock.advance(1);
  }
  core.clock.advance(60_000);
  expect([(await send(a, "s0", "x")).code, (await send(a, "s1", "x")).state]).toEqual(["E_TARGET_NOT_FOUND", "queued"]);
});

test("a session may have 10,000 asks open", async ({ core }) => {
  const [a, b] = [await core.join("a"), await core.join("b")];
  for (let index = 0; index < 9999; index++)
    a.write({ type: "send", to: "b", message: message(`q${index}`, "", { expectsReply: true }) });
  await until(() => b.frames.at(-1).message?.id === "q9998");
  await b.readAll();
  expect((await send(a, "b", "?", { expectsReply: true })).state).toBe("queued");
  expect((await send(a, "b", "?", { expectsReply: true })).code).toBe("E_TOO_MANY_ASKS");
});

test("1,024 sessions may be connected", async ({ core }) => {
  const clients = await Promise.all(Array.from({ length: 1024 }, (_, index) => core.join(`s${index}`)));
  expect(await clients[0].request("list")).toHaveLength(1024);
  expect((await core.join("extra")).greeting.code).toBe("E_TOO_MANY_SESSIONS");
  await clients[0].hangUp();
  expect((await core.join("extra")).greeting.type).toBe("registered");
});

test("a name or status is one line of 256 characters", async ({ core }) => {
  const a = await core.join("a", {
    session: profile("😀".repeat(256), { status: "x".repeat(257), model: "a\n\x1b[2Jb\u202e" }),
  });
  expect(await a.request("list")).toMatchObject([
    { name: "😀".repeat(256), status: `${"x".repeat(255)}…`, model: "a b" },
  ]);
});

function plantHistory(core, files) {
  const dir = join(core.dir, "history");
  mkdirSync(dir, { recursive: true });
  for (const [index, { bytes, ageMs }] of files.entries()) {
    const path = join(dir, `${index + 1}.jsonl`);
    writeFileSync(path, "");
    truncateSync(path, bytes);
    utimesSync(path, new Date(), new Date(core.clock.now() - ageMs));
  }
  return () => readdirSync(dir).sort();
}

test("history is kept for historyDays, and for as long as no client has said how long", async ({ core }) => {
  const files = plantHistory(core, [
    { bytes: 1, ageMs: 3 * DAY },
    { bytes: 1, ageMs: 3 * DAY - 180_000 },
  ]);
  core.clock.advance(60_000);
  expect(files()).toHaveLength(2);
  await core.join("a", { historyDays: 3 });
  core.clock.advance(60_000);
  expect(files()).toEqual(["2.jsonl"]);
});

test("history takes at most 256 MiB", async ({ core }) => {
  const files = plantHistory(
    core,
    [1, 128 * MiB, 128 * MiB].map((bytes) => ({ bytes, ageMs: 0 })),
  );
  core.clock.advance(60_000);
  expect(files()).toEqual(["2.jsonl", "3.jsonl"]);
});

test("with historyDays 0 only unread mail stays, in answers and on disk", async ({ core }) => {
  const [a, b] = [await core.join("a", { historyDays: 0 }), await core.join("b")];
  await send(a, "b", "was read");
  await b.readAll();
  await send(a, "b", "is unread");
  expect((await a.request("history", { limit: 9 })).map((entry) => entry.message.content.text)).toEqual(["is unread"]);
  core.clock.advance(60_000);
  expect(readdirSync(join(core.dir, "history"))).toEqual([]);
  expect(readFileSync(join(core.dir, "journal.jsonl"), "utf8").match(/was read|is unread/g)).toEqual(["is unread"]);
});

test("the broker is idle 5 s after the last session leaves, or after none came", async ({ core }) => {
  core.clock.advance(4999);
  const a = await core.join("a");
  core.clock.advance(HOUR);
  await a.hangUp();
  core.connect();
  core.clock.advance(4999);
  expect(core.idle).toBe(false);
  core.clock.advance(1);
  expect(core.idle).toBe(true);

  core.idle = false;
  core.crash().clock.advance(5000);
  expect(core.idle).toBe(true);
});
