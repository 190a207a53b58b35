import { once } from "node:events";
import { rmSync } from "node:fs";
import { createServer } from "node:net";
import { join } from "node:path";
import { describe, expect } from "vitest";
import { dial } from "../../client/connection/dial.ts";
import { IntercomError } from "../../client/index.ts";
import { loadSettings } from "../../system/config.ts";
import { frameBytes, RawClient, readFrames } from "../support/raw-client.ts";
import { test } from "../support/test.ts";
import { until } from "../support/until.ts";

const codeOf = (promise) =>
  promise.then(
    () => "no error",
    (error) => (error instanceof IntercomError ? error.code : error),
  );

test("mail waits for a handler, and is read only once that resolves", async ({ world }) => {
  const [sender, reader] = [await world.client("sender"), await world.library("reader", { collect: false })];
  const { id, state } = await sender.send({ to: "reader" }, { content: { text: "hi" } });
  const stateNow = async () => (await sender.call("lookup", { messageId: id })).state;
  expect(state).toBe("received");

  const calls = [];
  reader.onMessage(() => new Promise((resolve) => calls.push(resolve)));
  const finish = await until(() => calls[0]);
  await reader.list();
  expect(await stateNow()).toBe("received");
  finish();
  await until(async () => (await stateNow()) === "read");
});

test("a message whose handler fails is offered to the next connection under that name", async ({ world }) => {
  const [sender, first] = [await world.library("sender"), await world.library("reader", { collect: false })];
  const warned = once(process, "warning");
  first.onMessage(() => Promise.reject(new Error("not now")));
  await sender.send("reader", "try again");
  expect((await warned)[0].message).toContain("not now");
  await first.close();
  expect((await (await world.library("reader")).next()).text).toBe("try again");
});

test("a message that a handler is acting on counts as read when it is cancelled, and the handler is told", async ({
  world,
}) => {
  const [sender, reader] = [await world.client("sender"), await world.library("reader", { collect: false })];
  reader.onMessage((message) => new Promise(() => reader.inbox.push(message)));
  const { id } = await sender.send({ to: "reader" }, { content: { text: "deploy" } });
  expect((await sender.cancel(id)).state).toBe("read");
  expect([(await reader.next()).text, (await reader.next()).text]).toEqual([
    "deploy",
    expect.stringContaining(`withdrawn its message ${id}`),
  ]);
});

test.for([
  ["cancelled long ago is dropped", []],
  ["from a journal that has since been thrown away is kept", ["regret"]],
])("after a cut, held mail that was %s", async ([, expected], { world }) => {
  let socket;
  let mayConnect;
  let gate;
  const reader = await world.library("reader", {
    collect: false,
    async dial(signal) {
      await gate;
      socket = await dial(loadSettings(world.env), signal);
      return socket;
    },
  });
  const sender = await world.client("sender");
  const send = (to, text) => sender.send({ to }, { content: { text } });
  await world.library("other");
  const { id } = await send("reader", "regret");
  gate = new Promise((resolve) => {
    mayConnect = resolve;
  });
  socket.destroy();
  for (let index = 0; index < 40; index++) await send("other", "filler");
  if (expected.length === 0) await sender.cancel(id);
  else rmSync(world.paths.dir, { recursive: true });
  await world.library("starts-the-next-broker");
  mayConnect();
  await reader.list();
  reader.onMessage((message) => reader.inbox.push(message));
  await reader.list();
  expect(reader.inbox.map(({ text }) => text)).toEqual(expected);
});

test("an interview nested beyond the broker's limit is refused before it is sent", async ({ world }) => {
  const [a] = [await world.client("a"), await world.library("b")];
  const interview = JSON.parse(`${"[".repeat(70)}${"]".repeat(70)}`);
  expect(await codeOf(a.send({ to: "b" }, { content: { text: "" }, interview }))).toBe("E_INVALID_MESSAGE");
});

test("a client answers while it waits, and a note does not end its wait", async ({ world }) => {
  const [a, b] = [await world.library("a"), await world.library("b")];
  a.onMessage((message) => message.expectsReply && message.reply("inner"));
  b.onMessage(async (message) => {
    await b.send("a", "a note");
    await message.reply(`outer after ${(await b.ask("a", "?")).text}`);
  });
  expect((await a.ask("b", "?")).text).toBe("outer after inner");
});

test("messages keep their order when one has a file to read, and close lets them finish", async ({ world }) => {
  const [a, b] = [await world.library("a"), await world.library("b")];
  world.file(join(world.cwd, "f.txt"), "content");
  const sends = [
    a.send("b", "one", { attachments: [{ type: "file", name: "f.txt" }] }),
    a.send("b", "two"),
    a.send("*", "three"),
    a.send("b", "four"),
  ];
  await a.close();
  await Promise.all(sends);
  expect(b.inbox.map(({ text }) => text)).toEqual(["one", "two", "three", "four"]);
});

test("every failure is an IntercomError with its code", async ({ world }) => {
  const [a] = [await world.library("a"), await world.library("b")];
  const aborting = new AbortController();
  const failures = [
    [a.send("nobody", "x"), "E_TARGET_NOT_FOUND"],
    [a.send("b", 7), "E_INVALID_ARGUMENT"],
    [a.send("b", "x".repeat(8 * 1024 * 1024 + 1)), "E_MESSAGE_TOO_LARGE"],
    [a.ask("b", "\0".repeat(4 * 1024 * 1024)), "E_MESSAGE_TOO_LARGE"],
    [a.ask("b", "x", { timeoutMs: 1 }), "E_ASK_TIMEOUT"],
    [a.ask("b", "x", { timeoutMs: 2 ** 31 }), "E_INVALID_ARGUMENT"],
    [a.ask("b", "x", { signal: aborting.signal }), "E_CANCELLED"],
    [a.ask("b", "x", { signal: AbortSignal.abort() }), "E_CANCELLED"],
  ].map(([promise, code]) => [codeOf(promise), code]);
  aborting.abort();
  for (const [actual, code] of failures) expect(await actual).toBe(code);

  const open = codeOf(a.ask("b", "x"));
  await a.close();
  expect([await open, await codeOf(a.list())]).toEqual(["E_CANCELLED", "E_CLOSED"]);
  world.config({ enabled: false });
  expect(await codeOf(world.library("c"))).toBe("E_DISABLED");
});

test("a send to a session that does not confirm is reported as queued", async ({ world }) => {
  const a = await world.library("a");
  const frozen = await RawClient.connect(world.paths.socket);
  await frozen.register("frozen", { features: ["mailbox-v1"] });
  expect((await a.send("frozen", "hello?")).state).toBe("queued");
});

test("a broker that stops answering ends every call, says which are in doubt, and is not left thinking anyone waits", async ({
  world,
}) => {
  const [a, b] = [await world.library("a"), await world.client("b")];
  process.kill(world.brokerPid, "SIGSTOP");
  const codes = await Promise.all([a.send("b", "x"), a.ask("b", "?"), a.list()].map(codeOf));
  expect(codes).toEqual(["E_UNCONFIRMED", "E_UNCONFIRMED", "E_BROKER_UNAVAILABLE"]);
  process.kill(world.brokerPid, "SIGCONT");
  await until(() => [...b.openAsks.values()][0]?.state === "late");
});

/** A broker as the first version of the protocol describes it: no features, its own ids, and no patience. */
async function startVersion1Broker(world) {
  const sessions = new Map();
  const unknown = [];
  const server = createServer((socket) => {
    const id = crypto.randomUUID();
    const write = (frame, to = socket) => to.write(frameBytes(frame));
    const handlers = {
      register({ session }) {
        sessions.set(id, { socket, session: { ...session, id } });
        write({ type: "registered", sessionId: id });
        write({ type: "message_control", unasked: true });
      },
      unregister: () => socket.end(),
      presence: () => undefined,
      list: ({ requestId }) =>
        write({ type: "sessions", requestId, sessions: [...sessions.values()].map(({ session }) => session) }),
      send({ to, message }) {
        write({ type: "message", from: sessions.get(id).session, message }, sessions.get(to).socket);
        write({ type: "delivered", messageId: message.id });
      },
    };
    readFrames(socket, (frame) => (handlers[frame.type] ?? (() => unknown.push(frame) && socket.destroy()))(frame));
    socket.on("close", () => {
      sessions.delete(id);
      for (const other of sessions.values()) write({ type: "session_left", sessionId: id }, other.socket);
    });
  });
  world.file(world.paths.log, "");
  await once(server.listen(world.paths.socket), "listening");
  world.onClose(() => server.close());
  return unknown;
}

describe("through a broker that names no features", () => {
  test("a client lists, sends, asks and replies, and sends no frame that the broker does not know", async ({
    world,
  }) => {
    const unknown = await startVersion1Broker(world);
    const [a, b] = [await world.library("a"), await world.library("b")];
    expect((await a.list()).map(({ id }) => id)).toEqual([a.id, b.id]);
    expect((await a.send("B", "hello")).state).toBe("received");
    expect((await b.next()).from.name).toBe("a");

    const answer = a.ask("b", "Up?");
    await (await b.next()).reply("Yes.");
    expect((await answer).text).toBe("Yes.");
    expect(await codeOf(a.ask("b", "x", { timeoutMs: 1 }))).toBe("E_ASK_TIMEOUT");
    expect(await codeOf(a.send("b", "x".repeat(1024 * 1024)))).toBe("E_MESSAGE_TOO_LARGE");
    expect((await world.cli(["log"])).stderr).toContain("E_UNSUPPORTED");

    const abandoned = codeOf(a.ask("b", "Still up?"));
    await until(() => b.inbox.at(-1).text === "Still up?");
    await b.close();
    expect(await abandoned).toBe("E_TARGET_DISCONNECTED");
    expect([unknown, world.brokerPid]).toEqual([[], undefined]);
  });
});

test("a wait succeeds on an idle session however short its time, and fails if no broker can be started", async ({
  world,
}) => {
  const [me, worker] = [await world.library("me"), await world.client("worker", { status: "idle" })];
  for (let round = 0; round < 20; round++) expect((await me.wait("worker", { timeoutMs: 1 })).idle).toBe(true);
  worker.update({ status: "thinking" });
  await world.seesState("worker", "working");
  const waiting = me.wait("worker").catch(({ code }) => code);
  await me.list();
  world.file(join(world.paths.dir, "journal.jsonl"), '{"format":"pi-intercom-journal","version":99}\n');
  await world.killBroker();
  expect(await waiting).toBe("E_BROKER_UNAVAILABLE");
});
