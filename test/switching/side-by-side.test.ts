import { existsSync, readFileSync, rmSync } from "node:fs";
import { describe, expect, vi } from "vitest";
import { NEW_PI } from "../support/hosts.ts";
import { NpmBroker, npmClient } from "../support/npm-stand-ins.ts";
import { test } from "../support/test.ts";
import { until } from "../support/until.ts";
import { isAlive } from "../support/world.ts";

const codeOf = (promise) =>
  promise.then(
    () => "no error",
    ({ code }) => code,
  );
const statusesAt = (client, id) =>
  client.frames.flatMap(({ receipt }) => (receipt?.messageId === id ? receipt.status : []));

describe("starting together", () => {
  test("our spawn lock names a live process and the time", async ({ world }) => {
    const gate = world.gate();
    world.config({ brokerCommand: "sh", brokerArgs: ["-c", `${gate.command}; exec '${process.execPath}' "$0"`] });
    const joining = world.library("a");
    await until(() => existsSync(world.paths.spawnLock));
    const [pid, time] = readFileSync(world.paths.spawnLock, "utf8").split("\n").map(Number);
    expect([pid, Math.abs(Date.now() - time) < 10_000]).toEqual([process.pid, true]);
    gate.open();
    await joining;
    expect(existsSync(world.paths.spawnLock)).toBe(false);
  });

  test("their spawn lock is honoured, so we join their broker and start none", async ({ world }) => {
    world.file(world.paths.spawnLock, `${process.pid}\n${Date.now()}\n`);
    const joining = world.library("ours");
    // Starting a broker opens its log, and would have done so by the end of this command.
    await world.cli(["--version"]);
    expect(existsSync(world.paths.log)).toBe(false);
    const broker = await NpmBroker.start(world, "0.6");
    await joining;
    expect([broker.names, world.brokerPid]).toEqual([["ours"], undefined]);
  });

  test("our broker yields when theirs takes the socket, and all meet there", async ({ world }) => {
    const ours = await world.library("ours");
    const pid = await until(() => world.brokerPid);
    const broker = await NpmBroker.start(world, "0.6");
    const old = await npmClient(world, "0.6", "old");
    await until(() => !isAlive(pid) && broker.names.includes("ours"));
    await old.say("ours", "hello");
    expect([(await ours.next()).text, broker.unknown]).toEqual(["hello", []]);
  });
});

test.for(["0.6", "0.11"])(
  "mail that we hold under a %s broker is announced, and delivered when their last client leaves",
  async (version, { world }) => {
    await (await world.library("reader")).close();
    await world.cli(["send", "reader", "held"]);
    await world.killBroker();
    const warn = vi.spyOn(process, "emitWarning").mockImplementation(() => undefined);
    world.onClose(() => warn.mockRestore());
    const broker = await NpmBroker.start(world, version);
    const old = await npmClient(world, version, "old");
    const problems = [];
    const [reader, other] = [
      await world.library("reader"),
      await world.client("other", { events: { problem: (text) => problems.push(text) } }),
    ];
    expect(await until(() => problems[0])).toContain("cannot deliver the 1 unread message");
    await old.say("reader", "first");
    await old.hangUp();

    expect([(await reader.next()).text, (await reader.next()).text]).toEqual(["first", "held"]);
    await until(() => broker.names.length === 0);
    // It deletes the socket as it ends.
    broker.stop();
    rmSync(world.paths.socket, { force: true });
    await other.send({ to: "reader" }, { content: { text: "together" } });
    expect((await world.cli(["list"])).stdout).toMatch(/reader[\s\S]*other|other[\s\S]*reader/);
    expect([(await reader.next()).text, broker.unknown]).toEqual(["together", []]);
  },
);

test("a pi that finds only their broker moves to ours, under its own id again", async ({ world }) => {
  await (await world.client(undefined, { id: "stable-1" })).close();
  await world.cli(["send", "stable-1", "held-for-the-id"]);
  await world.killBroker();
  await NpmBroker.start(world, "0.6");
  const me = await world.pi(NEW_PI, undefined, { joins: false, env: { PI_INTERCOM_STABLE_ID: "stable-1" } });
  expect((await me.model.next()).news).toContain("held-for-the-id");
});

test("a pi that joins their broker after their last session has left moves to ours", async ({ world }) => {
  await NpmBroker.start(world, "0.11");
  await world.pi(NEW_PI, "me", { joins: false });
  await until(() => world.brokerPid);
  expect((await world.sees("me")).isAgent).toBe(true);
});

describe("on their 0.11 broker", () => {
  test("what they cancel or supersede does not reach our busy model", async ({ world }) => {
    const broker = await NpmBroker.start(world, "0.11");
    const old = await npmClient(world, "0.11", "old");
    const me = await world.pi(NEW_PI, "me");
    const finish = await me.beBusy(world.gate());
    for (const id of ["mistake", "draft"]) await old.say("me", id);
    old.write({ type: "cancel_message", messageId: "mistake" });
    await old.next("delivered");
    await old.say("me", "final", { supersedes: "draft", content: { text: "last-word" } });
    await until(() => statusesAt(old, "final").length > 0);
    finish();
    const { news } = await me.model.next();
    expect(news).toMatch(/last-word/);
    expect(news).not.toMatch(/mistake|\ndraft\n/);
    expect([statusesAt(old, "mistake").at(-1), statusesAt(old, "draft").at(-1), broker.unknown]).toEqual([
      "cancelled",
      "superseded",
      [],
    ]);
  });

  test("our abort and our cancellation reach the peer, which can then ask back", async ({ world }) => {
    await NpmBroker.start(world, "0.11");
    const [old, me] = [await npmClient(world, "0.11", "old"), await world.library("me")];
    const abort = new AbortController();
    const asking = codeOf(me.ask("old", "Ready?", { signal: abort.signal }));
    const ask = (await old.next("message")).message;
    abort.abort();
    expect([await asking, (await old.next("message_control")).control]).toMatchObject([
      "E_CANCELLED",
      { messageId: ask.id, action: "cancel" },
    ]);
    await me.list();
    expect((await old.say("me", "back", { expectsReply: true })).type).toBe("delivered");

    const { id } = await me.send("old", "A mistake.");
    expect(await me.cancel(id)).toEqual({ id, state: "cancelled" });
    expect((await old.next("message_control")).control.messageId).toBe(id);
  });

  test("closing during an ask withdraws it", async ({ world }) => {
    await NpmBroker.start(world, "0.11");
    const [old, me] = [await npmClient(world, "0.11", "old"), await world.library("me")];
    const asking = codeOf(me.ask("old", "Ready?"));
    const { id } = (await old.next("message")).message;
    await me.close();
    expect([await asking, (await old.next("message_control")).control.messageId]).toEqual(["E_CANCELLED", id]);
  });

  test("our reply to a plain note is delivered, as is one to an ask that has lapsed there", async ({ world }) => {
    await NpmBroker.start(world, "0.11");
    const [old, me] = [await npmClient(world, "0.11", "old"), await world.library("me")];
    await old.say("me", "note");
    await (await me.next()).reply("Noted.");
    await old.say("me", "ask", { expectsReply: true });
    old.write({ type: "cancel_ask", messageId: "ask" });
    await old.say("me", "barrier");
    await (await me.next()).reply("Late.");
    expect([(await old.next("message")).message, (await old.next("message")).message]).toMatchObject([
      { content: { text: "Noted." }, lateReplyTo: "note" },
      { content: { text: "Late." }, lateReplyTo: "ask" },
    ]);
  });
});

test("their 0.6 broker is sent no frame of later versions", async ({ world }) => {
  const broker = await NpmBroker.start(world, "0.6");
  const [old, me] = [await npmClient(world, "0.6", "old"), await world.library("me")];
  await old.say("me", "note");
  await me.next();
  const mover = await world.client("mover");
  expect(await codeOf(mover.moveTo("secret"))).toBe("E_UNSUPPORTED");
  await mover.close();
  const abort = new AbortController();
  const asking = codeOf(me.ask("old", "Ready?", { signal: abort.signal }));
  const { id } = (await old.next("message")).message;
  abort.abort();
  expect([await asking, await codeOf(me.cancel(id)), (await me.list()).length, broker.unknown]).toEqual([
    "E_CANCELLED",
    "E_UNSUPPORTED",
    2,
    [],
  ]);
});

describe("when their broker ends during an ask", () => {
  test.for(["0.6", "0.11"])("our ask gets the answer of their %s client", async (version, { world }) => {
    const broker = await NpmBroker.start(world, version);
    const [before, me] = [await npmClient(world, version, "old"), await world.library("me")];
    const answer = me.ask("old", "Ready?");
    const { from, message } = await before.next("message");
    await me.list();
    broker.stop();
    await until(() => world.brokerPid);
    await world.sees("me");
    await (await npmClient(world, version, "old")).say(from.id, "yes", { replyTo: message.id });
    expect([(await answer).text, me.inbox]).toEqual(["yes", []]);
  });

  test("the ask can still be cancelled, and an id that 0.6 made up is then given back", async ({ world }) => {
    const broker = await NpmBroker.start(world, "0.6");
    const [me, peer] = [await world.client("me", { id: "own-id" }), await world.library("peer")];
    const asking = codeOf(me.ask({ to: "peer" }, { content: { text: "Ready?" } }));
    const { id } = await peer.next();
    await me.call("list", {});
    broker.stop();
    await until(() => world.brokerPid);
    await world.sees("peer");
    await me.call("info", {});
    await me.cancel(id);
    expect([await asking, (await peer.next()).text]).toEqual([
      "E_CANCELLED",
      expect.stringContaining("has withdrawn its ask"),
    ]);
    await world.sees((session) => session.id === "own-id");
  });

  test("an ask between two of ours stays open, and one whose target never returns ends", async ({ world }) => {
    const broker = await NpmBroker.start(world, "0.11");
    const [old, me, peer] = [
      await npmClient(world, "0.11", "old"),
      await world.library("me"),
      await world.client("peer"),
    ];
    const [answer, abandoned] = [me.ask("peer", "Ready?"), codeOf(me.ask("old", "Ready?"))];
    await old.next("message");
    await me.list();
    broker.stop();
    expect(await abandoned).toBe("E_TARGET_DISCONNECTED");
    const [ask] = peer.openAsks.values();
    await peer.send({ to: ask.from.id }, { content: { text: "yes" }, replyTo: ask.message.id });
    expect((await answer).text).toBe("yes");
  });
});

describe("receipts and withdrawals", () => {
  test.for(["theirs", "ours"])("0.11 asks us through %s, and gets receipts", async (whose, { world }) => {
    if (whose === "theirs") await NpmBroker.start(world, "0.11");
    const mail = [];
    const me = await world.client("me", { events: { mail: (each) => mail.push(each) } });
    const old = await npmClient(world, "0.11", "old");
    await old.say("me", "q", { expectsReply: true });
    expect(await old.next("message_receipt")).toMatchObject({
      from: { name: "me" },
      receipt: { messageId: "q", status: "receiver_received" },
    });
    me.markRead(mail[0].key);
    expect((await old.next("message_receipt")).receipt.status).toBe("injected");
  });

  test.for([
    ["0.11", ["cancel", "cancel", "supersede"]],
    ["0.6", []],
  ])("on ours, %s is sent the withdrawals %j", async ([version, actions], { world }) => {
    const me = await world.client("me");
    const old = await npmClient(world, version, "old");
    await old.say("me", "theirs");
    const abort = new AbortController();
    const asking = codeOf(me.ask({ to: "old" }, { content: { text: "Ready?" } }, { signal: abort.signal }));
    await old.next("message");
    await old.say("me", "barrier");
    abort.abort();
    await asking;
    const send = (text, more) => me.send({ to: "old" }, { content: { text }, ...more });
    await me.cancel((await send("mistake")).id);
    await send("final", { supersedes: (await send("draft")).id });
    await until(() => old.texts.includes("final"));
    expect([old.frames.flatMap(({ control }) => control?.action ?? []), old.unknown]).toEqual([actions, []]);
  });

  test("on ours, one 0.11 client's receipts and fields reach another", async ({ world }) => {
    await world.library("starter");
    const [a, b] = [await npmClient(world, "0.11", "a"), await npmClient(world, "0.11", "b")];
    a.write({ type: "presence", contextTokens: 5, contextWindow: 9, herdrPaneId: "p1" });
    const origin = { name: "n", sessionId: "s", machine: "m" };
    const fields = {
      retryOf: "m0",
      lateReplyTo: "q",
      crossMachine: { type: "ssh-relay", version: 1, origin, trust: "ssh-asserted" },
    };
    await a.say("b", "m1", { ...fields, provenance: "malformed" });
    expect(await b.next("message")).toMatchObject({
      from: { contextTokens: 5, contextWindow: 9, herdrPaneId: "p1", trustedLocal: true },
      message: {
        ...fields,
        senderSequence: 1,
        brokerReceivedAt: expect.any(Number),
        brokerDeliveredAt: expect.any(Number),
      },
    });
    expect(await a.next("message_receipt")).toMatchObject({ from: { name: "b" }, receipt: { messageId: "m1" } });
  });
});

test("0.6 is refused at once when it asks by a short id, and told the whole one", async ({ world }) => {
  const me = await world.library("me");
  const old = await npmClient(world, "0.6", "old");
  const short = me.id.slice(0, 8);
  expect(await old.say(short, "q1", { expectsReply: true })).toMatchObject({
    type: "delivery_failed",
    reason: expect.stringContaining(me.id),
  });
  for (const [to, expectsReply] of [
    [short, false],
    [me.id, true],
    ["ME", true],
  ]) {
    expect((await old.say(to, `to-${to}`, { expectsReply })).type).toBe("delivered");
  }
});
