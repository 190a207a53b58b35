import { describe, expect } from "vitest";
import { test } from "../../support/core.ts";
import { FOLDER, message, profile } from "../../support/raw-client.ts";
import { until } from "../../support/until.ts";

const send = (client, to, id, more) => client.request("send", { to, message: message(id, id, more), blocking: true });
const ask = (client, to, id) => send(client, to, id, { expectsReply: true });
const GOODBYE = { type: "unregister" };

describe("mail", () => {
  test("a resend is confirmed but not delivered again, even after a crash; other content under its id is refused", async ({
    core,
  }) => {
    let [a, b] = [await core.join("a"), await core.join("b")];
    await send(a, "b", "m");
    await b.readAll();
    core.clock.advance(1);
    core.crash();
    [a, b] = [await core.join("a"), await core.join("b")];
    expect(await send(a, "b", "m")).toMatchObject({ id: "m", state: "read" });
    expect((await a.request("send", { to: "b", message: message("m", "other") })).code).toBe("E_MESSAGE_ID_REUSE");
    await b.request("list");
    expect(b.mail).toEqual([]);
  });

  test("it waits for the same name in the same directory, but not within seconds of a drop", async ({ core }) => {
    const [a, first] = [await core.join("a"), await core.join("worker", { sessionId: "w1" })];
    await send(a, "worker", "m1");
    await first.hangUp();
    await send(a, "w1", "m2");
    const elsewhere = await core.join("worker", { sessionId: "w2", cwd: "/other" });
    const heir = await core.join("WORKER", { sessionId: "w3" });
    await heir.request("list");
    expect(heir.texts).toEqual([]);

    core.clock.advance(5000);
    expect((await send(a, "w1", "m3")).recipient.id).toBe("w3");
    await heir.request("list");
    expect([heir.texts, elsewhere.texts]).toEqual([["m1", "m2", "m3"], []]);
  });

  test("a session started after its namesake's crash gets the old mail at once, ahead of the new", async ({ core }) => {
    const [a, first] = [await core.join("a"), await core.join("worker", { sessionId: "w1" })];
    await send(a, "worker", "m1");
    await first.hangUp();
    const heir = await core.join("worker", {
      sessionId: "w2",
      session: profile("worker", { startedAt: core.clock.now() }),
    });
    await send(a, "worker", "m2");
    await heir.readAll();
    expect(heir.texts).toEqual(["m1", "m2"]);
    expect((await heir.request("history", { limit: 9 })).map((entry) => entry.message.id)).toEqual(["m1", "m2"]);
  });

  test.for(["dropped its connection", "was reloading", "was cut off by a restart"])(
    "mail inherited from a session that %s comes before newer mail, whatever the clocks say",
    async (fate, { core }) => {
      const first = await core.join("worker", { sessionId: "w1" });
      let sender = await core.join("a");
      await send(sender, "worker", "m1");
      if (fate.includes("restart")) sender = await core.crash().join("a");
      else await first.hangUp(fate.includes("reloading") ? { ...GOODBYE, returning: true } : undefined);
      const heir = await core.join("worker", { sessionId: "w2" });
      core.clock.step(-3_600_000);
      await send(sender, "w2", "m2");
      await send(sender, "worker", "m3");
      await heir.request("list");
      expect(heir.texts).toEqual([]);
      core.clock.advance(5000);
      await heir.request("list");
      expect(heir.texts).toEqual(["m1", "m2", "m3"]);
    },
  );

  test("a name still reaches its seat's heir while that one is returning from a broker restart", async ({ core }) => {
    const [a, first] = [await core.join("a"), await core.join("worker", { sessionId: "w1" })];
    await send(a, "worker", "m1");
    await first.hangUp(GOODBYE);
    await core.join("worker", { sessionId: "w2" });
    expect((await ask(await core.crash().join("a"), "worker", "m2")).recipient.id).toBe("w2");
  });

  test("an invocation of the command that reads no mail does not carry off a program's", async ({ core }) => {
    const a = await core.join("a");
    await (await core.join("ci", { sessionId: "library", cwd: "/a" })).hangUp(GOODBYE);
    await send(a, "ci", "m1");
    const command = (cwd) =>
      core.join("ci", { sessionId: "command", session: profile("ci", { cwd, roaming: true, sendsOnly: true }) });
    const here = await command("/a");
    await send(a, "ci", "m2");
    await here.hangUp(GOODBYE);
    await send(await core.join("stranger"), "ci", "m3");
    await (await command("/b")).hangUp(GOODBYE);
    const back = await core.join("ci", { sessionId: "restarted", cwd: "/a" });
    await back.request("list");
    expect([here.texts, back.texts]).toEqual([[], ["m1", "m2", "m3"]]);
  });

  test("one id for two recipients is refused, but a resend under any address that it had is not", async ({ core }) => {
    const [a, b] = [await core.join("a"), await core.join("b", { sessionId: "b-id" }), await core.join("c")];
    await send(a, "b", "m");
    b.write({ type: "presence", name: "renamed" });
    await b.readAll();
    for (const to of ["c", "nobody"]) expect((await send(a, to, "m")).code).toBe("E_MESSAGE_ID_REUSE");
    for (const to of ["b", "b-id", "renamed"]) expect((await send(a, to, "m")).state).toBe("read");
  });

  test("cancelling a read message twice tells its recipient once", async ({ core }) => {
    const [a, b] = [await core.join("a"), await core.join("b")];
    await send(a, "b", "m");
    await b.readAll();
    for (const _ of [1, 2]) await a.request("cancel", { messageId: "m" });
    await b.request("list");
    expect(b.texts).toEqual(["m", expect.stringContaining("has withdrawn")]);
  });

  test("what could not be read back from the journal is refused", async ({ core }) => {
    expect((await core.join("a", { sessionId: "half\ud83d" })).greeting.error).toContain("valid Unicode");
    const [a] = [await core.joinV1("a"), await core.join("b")];
    a.write('{"type":"send","to":"b","message":{"id":"m","timestamp":1e999,"content":{"text":"x"}}}');
    expect((await a.next("delivered", "delivery_failed")).code).toBe("E_INVALID_MESSAGE");
  });

  test("after a restart, a session that is quick to return does not take its namesake's mail", async ({ core }) => {
    const a = await core.join("a");
    await core.join("twin", { sessionId: "t1" });
    await core.join("twin", { sessionId: "t2" });
    await send(a, "t2", "m");
    core.crash();
    const [t1, t2] = [await core.join("twin", { sessionId: "t1" }), await core.join("twin", { sessionId: "t2" })];
    await t2.request("list");
    expect([t1.texts, t2.texts]).toEqual([[], ["m"]]);
  });

  test("a session that takes a name later inherits its mail", async ({ core }) => {
    await (await core.join("worker")).hangUp(GOODBYE);
    await send(await core.join("a"), "worker", "m");
    const late = await core.join("unnamed");
    late.write({ type: "presence", name: "worker" });
    expect((await late.next("message")).message.id).toBe("m");
  });

  test("what was withdrawn while its holder was cut off is withdrawn on its return", async ({ core }) => {
    const [a, b] = [await core.join("a"), await core.join("b")];
    await send(a, "b", "m");
    await b.hangUp();
    await a.request("cancel", { messageId: "m" });
    const back = await core.join("b");
    back.write({ type: "ack", received: ["a/from-another-broker", "%", "a/m"], read: [] });
    expect(await back.next("withdrawn")).toMatchObject({ key: "a/m" });
  });

  test("only its sender can cancel or replace a message, and only for the same recipient", async ({ core }) => {
    const [a, b, c] = [await core.join("a"), await core.join("b"), await core.join("c")];
    await send(a, "b", "m");
    expect((await b.request("cancel", { messageId: "m" })).code).toBe("E_MESSAGE_NOT_FOUND");
    expect((await c.request("lookup", { messageId: "m" })).code).toBe("E_MESSAGE_NOT_FOUND");
    expect((await send(c, "b", "n", { supersedes: "m" })).code).toBe("E_SUPERSEDE_TARGET");
    expect((await send(a, "c", "n", { supersedes: "m" })).code).toBe("E_SUPERSEDE_TARGET");
  });

  test("a scope shares no session, id, mail, presence or history with another", async ({ core }) => {
    const watcher = await core.joinV1("watcher");
    const [a, b] = [await core.join("a", { scopeId: " x " }), await core.join("b", { scopeId: "x" })];
    const outsider = await core.join("a", { scopeId: "  " });
    await send(a, "b", "m");
    expect((await b.next("message")).from.id).toBe("a");
    expect((await send(outsider, "b", "m")).code).toBe("E_TARGET_NOT_FOUND");
    expect(await outsider.request("history", { limit: 9 })).toEqual([]);
    expect(watcher.frames.filter(({ type }) => type === "session_joined")).toHaveLength(1);
  });

  test("an observer reads everyone's history, is in no roster, and cannot send", async ({ core }) => {
    const [a, c] = [await core.join("a"), await core.join("c")];
    await core.join("b");
    const observer = await core.join("observer", { observer: true });
    await send(a, "b", "m");
    expect(await c.request("history", { limit: 9 })).toEqual([]);
    expect(await observer.request("history", { limit: 9 })).toMatchObject([{ from: { id: "a" }, state: "queued" }]);
    expect((await a.request("list")).map(({ id }) => id)).toEqual(["a", "c", "b"]);
    expect((await send(observer, "b", "n")).code).toBe("E_PROTOCOL");
  });

  test("an id is refused to a second holder, but not to the first on a new connection", async ({ core }) => {
    const first = await core.join("a", { instance: "one" });
    expect((await core.join("a", { instance: "two" })).greeting).toMatchObject({
      code: "E_SESSION_HELD",
      holder: { name: "a", cwd: FOLDER, pid: profile("a").pid },
    });
    expect((await core.join("pi-intercom")).greeting.code).toBe("E_SESSION_HELD");
    expect((await core.join("a", { instance: "one" })).greeting.type).toBe("registered");
    await until(() => first.closed);
  });
});

describe("an ask", () => {
  test("fails at once if its target is away, and 5 s after its target leaves", async ({ core }) => {
    const [a, b] = [await core.join("a"), await core.join("b")];
    await ask(a, "b", "q");
    await b.hangUp();
    expect((await ask(a, "b", "q2")).code).toBe("E_TARGET_DISCONNECTED");
    core.clock.advance(4999);
    expect(await a.request("asks")).toMatchObject([{ id: "q", state: "waiting" }]);
    core.clock.advance(1);
    expect(await a.next("ask_failed")).toMatchObject({ messageId: "q", code: "E_TARGET_DISCONNECTED" });
  });

  test("can be put to a session that is reloading", async ({ core }) => {
    const [a, b] = [await core.join("a"), await core.join("b")];
    await b.hangUp({ ...GOODBYE, returning: true });
    await ask(a, "b", "q");
    expect(await (await core.join("b")).next("message")).toMatchObject({ ask: "waiting" });
  });

  test("whose target never returns after a restart still ends, also for an asker who was away then", async ({
    core,
  }) => {
    const [a, c] = [await core.join("a"), await core.join("c")];
    await core.join("b");
    await Promise.all([ask(a, "b", "qa"), ask(c, "b", "qc")]);
    core.crash();
    const prompt = await core.join("a", { waiting: [{ id: "qa", confirmed: true }] });
    core.clock.advance(5000);
    expect((await prompt.next("ask_failed")).code).toBe("E_TARGET_DISCONNECTED");
    const tardy = await core.join("c", { waiting: [{ id: "qc", confirmed: true }] });
    expect((await tardy.next("ask_failed")).code).toBe("E_CANCELLED");
  });

  test("can be answered by nobody else", async ({ core }) => {
    const [a, , c] = [await core.join("a"), await core.join("b"), await core.join("c")];
    await ask(a, "b", "q");
    expect((await send(c, "a", "r", { replyTo: "q" })).code).toBe("E_REPLY_TARGET");
  });

  test("leaves pending when its asker has been gone 5 s, or an hour after it timed out", async ({ core }) => {
    const [a, b, c] = [await core.join("a"), await core.join("b"), await core.join("c")];
    await Promise.all([ask(a, "b", "qa"), ask(c, "b", "qc")]);
    await a.request("end_ask", { messageId: "qa", outcome: "late" });
    await c.hangUp();
    core.clock.advance(3_600_000);
    expect(await b.request("asks")).toMatchObject([{ id: "qa", state: "late" }]);
    core.clock.advance(60_000);
    expect(await b.request("asks")).toEqual([]);
  });

  test("that was waited on again for over an hour is still open when its asker returns after a restart", async ({
    core,
  }) => {
    const [a] = [await core.join("a"), await core.join("b")];
    await ask(a, "b", "q");
    await a.request("end_ask", { messageId: "q", outcome: "late" });
    await a.request("block", { messageIds: ["q"], blocking: true });
    core.clock.advance(1);
    core.crash(2 * 3_600_000);
    const b = await core.join("b", { historyDays: 7 });
    await core.join("a", { waiting: [{ id: "q", confirmed: true }] });
    expect(await b.request("asks")).toMatchObject([{ id: "q", state: "waiting" }]);
  });

  test("closes a cycle of any length only through sessions that are blocked", async ({ core }) => {
    const names = ["a", "b", "c", "d", "e"];
    const clients = await Promise.all(names.map((name) => core.join(name)));
    for (let index = 0; index < 4; index++) await ask(clients[index], names[index + 1], "q");
    expect((await ask(clients[4], "a", "q")).message).toContain("e → a → b → c → d → e");

    const unblocked = { to: "a", message: message("script", "?", { expectsReply: true }) };
    expect((await clients[4].request("send", unblocked)).state).toBe("queued");
    await clients[1].request("end_ask", { messageId: "q", outcome: "late" });
    expect((await ask(clients[4], "a", "q")).state).toBe("queued");
  });
});

describe("back-pressure", () => {
  test("a client that stops reading holds up nobody, is not evicted, and loses nothing", async ({ core }) => {
    const [a, stalled, other] = [await core.join("a"), await core.join("stalled"), await core.join("other")];
    await stalled.request("watch", { on: true });
    stalled.stream.pause();
    const ids = Array.from({ length: 200 }, (_, index) => `m${index}`);
    for (const id of ids) await a.request("send", { to: "stalled", message: message(id, "x".repeat(50_000)) });
    for (let index = 0; index < 500; index++) other.write({ type: "presence", status: `step ${index}` });
    await send(a, "stalled", "regret");
    await a.request("cancel", { messageId: "regret" });
    await send(other, "a", "passes");
    core.clock.advance(3_600_000);
    expect(stalled.brokerEnd.writableLength).toBeLessThan(400_000);

    stalled.stream.resume();
    await until(() => stalled.mail.length === ids.length);
    expect(stalled.mail.map((frame) => frame.message.id)).toEqual(ids);
    expect(stalled.frames.filter(({ type }) => type === "withdrawn")).toEqual([]);
    expect(stalled.frames.filter(({ type }) => type === "presence_update")).toMatchObject([
      { session: { status: "step 499" } },
    ]);
  });

  test("a client that floods without reading is itself no longer read", async ({ core }) => {
    const flooder = await core.joinV1("flooder", { session: profile("flooder", { cwd: "x".repeat(2000) }) });
    const other = await core.join("other");
    flooder.stream.pause();
    for (let index = 0; index < 3000; index++) flooder.write({ type: "list", requestId: String(index) });
    for (let turn = 0; turn < 50; turn++) await other.request("list");
    expect(flooder.brokerEnd.writableLength).toBeLessThan(1_500_000);

    flooder.stream.resume();
    await until(() => flooder.frames.at(-1).requestId === "2999");
  });
});

test.for([false, true])(
  "mail that is being acted on is past cancelling after a restart (compacted: %s)",
  async (compacts, { core }) => {
    const [a, b] = [await core.join("a"), await core.join("b")];
    await a.request("send", { to: "b", message: message("m1", "go") });
    b.write({ type: "ack", received: ["a/m1"], begun: ["a/m1"], read: [] });
    await b.request("list");
    core.clock.advance(10);
    if (compacts) core.compact();
    core.crash();
    expect(await (await core.join("a")).request("cancel", { messageId: "m1" })).toMatchObject({ state: "read" });
  },
);

test("a newcomer stops waiting for a namesake that comes back in another directory", async ({ core }) => {
  const [a, first] = [await core.join("a"), await core.join("w", { sessionId: "x" })];
  await a.request("send", { to: "x", message: message("m1", "for x") });
  await first.hangUp();
  const second = await core.join("w", { sessionId: "y" });
  await a.request("send", { to: "y", message: message("m2", "for y") });
  await second.request("list");
  expect(second.texts).toEqual([]);
  await core.join("w", { sessionId: "x", cwd: "/other" });
  await second.request("list");
  expect(second.texts).toEqual(["for y"]);
});

async function withAskForPerson(core) {
  const lead = await core.join("lead", { session: profile("lead", { hasPerson: true }) });
  const ci = await core.join("ci");
  await ci.request("ask_person", { to: "lead", message: message("q", "Deploy?", { expectsReply: true, human: true }) });
  await lead.readAll();
  return { lead, ci };
}

test("a person can still answer an ask that timed out, after its asker has left", async ({ core }) => {
  const { lead, ci } = await withAskForPerson(core);
  await ci.request("end_ask", { messageId: "q", outcome: "late" });
  await ci.hangUp({ type: "unregister" });
  core.clock.advance(60_000);
  expect(await lead.request("asks")).toMatchObject([{ id: "q", state: "late" }]);
});

test("an ask for a person that its asker has withdrawn counts as cancelled", async ({ core }) => {
  const { lead, ci } = await withAskForPerson(core);
  await ci.request("end_ask", { messageId: "q", outcome: "cancelled" });
  expect(await lead.request("history", { limit: 5 })).toMatchObject([{ state: "cancelled" }]);
  expect(await lead.request("asks")).toEqual([]);
});
