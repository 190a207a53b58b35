import { describe, expect } from "vitest";
import { test } from "../../support/core.ts";
import { FOR_ANY_CLIENT } from "../../support/npm-stand-ins.ts";
import { FOLDER, frameBytes, message, profile } from "../../support/raw-client.ts";
import { until } from "../../support/until.ts";

const timesAt = ({ clock }) => ({ brokerReceivedAt: clock.now(), brokerDeliveredAt: clock.now() });

describe("a version 1 client", () => {
  test("lists, asks and answers, and is sent only frames that it knows", async ({ core }) => {
    const old = await core.joinV1("old");
    const current = await core.join("current");
    expect(old.frames[0].type).toBe("registered");

    expect(await old.send("current", message("q1", "Up?", { expectsReply: true }))).toEqual({
      type: "delivered",
      messageId: "q1",
      delivery: "socket_delivered",
    });
    await current.request("send", { to: old.id, message: message("a1", "Yes.", { replyTo: "q1" }) });
    expect((await old.next("message")).message).toEqual(message("a1", "Yes.", { replyTo: "q1", ...timesAt(core) }));

    await current.request("send", { to: "old", message: message("q2", "And you?", { expectsReply: true }) });
    await current.request("send", { to: "old", message: message("q3", "Never mind", { expectsReply: true }) });
    await current.request("end_ask", { messageId: "q3", outcome: "cancelled" });
    await old.send("current", message("a2", "Fine.", { replyTo: "q2" }));
    await old.send("current", message("q4", "Left open", { expectsReply: true }));
    await current.readAll();
    expect(current.texts).toEqual(["Up?", "Fine.", "Left open"]);
    expect((await current.request("lookup", { messageId: "q2" })).state).toBe("read");

    current.write({ type: "presence", status: "thinking" });
    await current.hangUp({ type: "unregister" });
    core.clock.advance(6000);
    old.write({ type: "list", requestId: "l" });
    expect((await old.next("sessions")).sessions).toEqual([{ id: old.id, ...profile("old"), trustedLocal: true }]);
    const types = new Set(old.frames.map(({ type }) => type));
    expect([...types].filter((type) => !FOR_ANY_CLIENT.includes(type))).toEqual([]);
    expect([...types]).toEqual(expect.arrayContaining(["session_joined", "presence_update", "session_left"]));
  });

  test("may send the later frames without asking", async ({ core }) => {
    const old = core.connect();
    old.write({ type: "health", requestId: "h" });
    expect(await old.next("health_ok")).toEqual({
      type: "health_ok",
      requestId: "h",
      protocol: "pi-intercom",
      version: 1,
    });
    await old.register("old", { sessionId: "chosen" });
    const peer = await core.join("peer");
    await old.send("peer", message("m", "note"));
    await old.send("peer", message("q", "ask", { expectsReply: true }));
    old.write({ type: "message_receipt", receipt: { messageId: "x", status: "seen", timestamp: 0 } });
    old.write({ type: "cancel_ask", messageId: "q" });
    old.write({ type: "cancel_message", messageId: "m" });
    expect(await old.next("delivered")).toEqual({ type: "delivered", messageId: "m" });
    await peer.request("list");
    expect(peer.frames.filter(({ type }) => type === "withdrawn").map(({ key }) => key)).toEqual([
      "chosen/q",
      "chosen/m",
    ]);
  });

  test("cannot say who its message is from, and may share a message id with another sender", async ({ core }) => {
    const [a, b, peer] = [await core.joinV1("a"), await core.joinV1("b"), await core.joinV1("peer")];
    a.write({
      type: "send",
      to: "peer",
      from: { id: b.id, name: "b" },
      message: { ...message("1", "one"), from: "b" },
    });
    a.write({ type: "presence", id: b.id, cwd: "/elsewhere" });
    await b.send("peer", message("1", "two"));
    expect(await peer.next("message")).toEqual({
      type: "message",
      from: { id: a.id, ...profile("a"), trustedLocal: true },
      message: message("1", "one", timesAt(core)),
    });
    expect((await peer.next("message")).from.id).toBe(b.id);
    expect((await peer.next("presence_update")).session).toMatchObject({ id: a.id, cwd: FOLDER });
  });

  test("can still answer after a broker restart, though it cannot ask for its id", async ({ core }) => {
    const [asker] = [await core.join("asker"), await core.joinV1("old")];
    await asker.request("send", { to: "old", message: message("q", "Up?", { expectsReply: true }) });
    const old = await core.crash().joinV1("old");
    expect((await old.send("asker", message("a", "Yes.", { replyTo: "q" }))).type).toBe("delivered");
  });

  test("keeps its connection when a message is malformed", async ({ core }) => {
    const a = await core.joinV1("a");
    await core.joinV1("b");
    expect(await a.send("b", { id: "m", timestamp: 0, content: { text: 7 } })).toMatchObject({
      code: "E_INVALID_MESSAGE",
      reason: expect.stringContaining("message.content.text"),
    });
    expect((await a.send("b", message("m", "mended"))).type).toBe("delivered");
  });
});

const register = frameBytes({ type: "register", session: profile("bad") });

test.for([
  ["text that is not JSON", frameBytes("{nope"), "not valid JSON"],
  ["JSON that is not an object", frameBytes("null"), "must be an object"],
  ["an unknown type", frameBytes({ type: "constructor" }), '"type" is one of'],
  ["an oversized header", Buffer.from([1, 0, 0, 1]), "too large"],
  ["a send before register", frameBytes({ type: "send", to: "a", message: message("m", "x") }), "Register first"],
  ["a second register", Buffer.concat([register, register]), "already sent"],
  [
    "a register without a directory",
    frameBytes({ type: "register", session: { name: "x" } }),
    "session.cwd: is required",
  ],
])("%s costs only that connection, which is told why", async ([, bytes, why], { core }) => {
  const [a, b] = [await core.joinV1("a"), await core.joinV1("b")];
  const bad = core.connect();
  bad.stream.write(bytes);
  expect((await bad.next("error")).error).toContain(why);
  await until(() => bad.closed);
  await a.send("b", message("m", "unharmed"));
  expect((await b.next("message")).message.content.text).toBe("unharmed");
});
