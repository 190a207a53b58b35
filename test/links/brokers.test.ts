// What two brokers make of each other's frames, with real journals and manual clocks.
import fc from "fast-check";
import { test as base, expect } from "vitest";
import { TINY_SIZES } from "../support/core.ts";
import { message, profile } from "../support/raw-client.ts";
import { until } from "../support/until.ts";
import { Wire } from "./wire.ts";

const [MINUTE, DAY] = [60_000, 86_400_000];
const WAITS = { features: ["mailbox-v1", "waits-v1"] };

const test = base.extend({
  // biome-ignore lint/correctness/noEmptyPattern: vitest finds a fixture's dependencies in this pattern
  linked: async ({}, use) => {
    const wire = new Wire();
    const [ann, bob] = [await wire.a.join("ann", WAITS), await wire.b.join("bob", WAITS)];
    await wire.up();
    await use({ wire, ann, bob });
    wire.close();
  },
});

const send = (client, to, id, more, blocking) =>
  client.request("send", { to, message: message(id, id, more), blocking });
const stateOf = async (client, messageId) => (await client.request("lookup", { messageId })).state;

test('a bare name, a part of an id, a directory and the plain list stay local; a local name with "@" wins', async ({
  linked: { wire, ann },
}) => {
  await wire.b.join("long", { sessionId: "abcdef-123456", cwd: "/far" });
  await wire.settle();
  for (const address of [{ to: "bob" }, { to: "abcdef" }, { cwd: "/far" }, { to: "subagent-chat-abcdef-1" }]) {
    expect(await ann.request("send", { ...address, message: message("m", "x") })).toMatchObject({
      code: "E_TARGET_NOT_FOUND",
    });
  }
  expect((await send(ann, "bob", "m")).message).toContain('Did you mean "bob@b"?');
  for (const to of ["abcd@b", "3456@b", "LONG@B"])
    expect((await send(ann, to, to)).recipient.id).toBe("abcdef-123456@b");
  expect((await ann.request("list")).map(({ name }) => name)).toEqual(["ann"]);
  await wire.a.join("long@b", { sessionId: "local" });
  expect((await send(ann, "long@b", "later")).recipient.id).toBe("local");
  expect((await wire.a.join("poser", { sessionId: "bob@b" })).greeting.code).toBe("E_SESSION_HELD");
});

test("the receiving side stamps the sender, drops its byHand mark, and dates it by its own clock", async ({
  linked: { wire, ann, bob },
}) => {
  await send(ann, "bob@b", "m", { byHand: true, hops: 7, thread: "t" });
  const { from, message: got } = await bob.next("message");
  expect([from, got.byHand]).toEqual([
    expect.objectContaining({ id: "ann@a", machine: "a", pid: 0, trustedLocal: false }),
    undefined,
  ]);
  expect(got).toMatchObject({ timestamp: wire.b.clock.now(), hops: 7, thread: "t" });
  expect(
    await ann.request("ask_person", { to: "bob@b", message: message("h", "x", { human: true, expectsReply: true }) }),
  ).toMatchObject({ code: "E_TARGET_UNABLE" });
});

test("scopes cross, and stay apart", async ({ linked: { wire, ann } }) => {
  const [near, far] = [await wire.a.join("near", { scopeId: "s" }), await wire.b.join("far", { scopeId: "s" })];
  await wire.settle();
  expect([(await send(ann, "far@b", "m")).code, (await send(near, "bob@b", "m")).code]).toEqual([
    "E_TARGET_NOT_FOUND",
    "E_TARGET_NOT_FOUND",
  ]);
  await send(near, "far@b", "m");
  expect((await far.next("message")).from.name).toBe("near@a");
});

test("cancel and supersede cross; one that comes too late becomes a notice", async ({ linked: { wire, ann, bob } }) => {
  for (const id of ["one", "two", "three"]) await send(ann, "bob@b", id);
  await wire.settle();
  expect((await ann.request("cancel", { messageId: "one" })).state).toBe("cancelled");
  await send(ann, "bob@b", "four", { supersedes: "two" });
  expect([await bob.next("withdrawn"), await bob.next("withdrawn")]).toMatchObject([
    { state: "cancelled" },
    { state: "superseded" },
  ]);
  await bob.readAll();
  await wire.settle();
  expect([await stateOf(ann, "two"), (await ann.request("cancel", { messageId: "three" })).state]).toEqual([
    "superseded",
    "read",
  ]);
  await bob.request("list");
  expect(bob.texts.at(-1)).toContain("ann@a has withdrawn its message three");
});

test("a cancel while the link is down outlasts a restart, and the message is never shown", async ({
  linked: { wire, ann, bob },
}) => {
  wire.swallow();
  await send(ann, "bob@b", "lost-on-the-way");
  await wire.cut();
  await send(ann, "bob@b", "never-left");
  expect((await ann.request("cancel", { messageId: "never-left" })).state).toBe("cancelled");
  expect((await ann.request("cancel", { messageId: "lost-on-the-way" })).state).toBe("queued");
  const back = await wire.a.crash().join("ann");
  await wire.up();
  await bob.request("list");
  expect([bob.texts, await stateOf(back, "lost-on-the-way")]).toEqual([[], "cancelled"]);
});

test("after a day without a link, only mail that never left has expired; the rest is unconfirmed", async ({
  linked: { wire, ann },
}) => {
  wire.swallow();
  await send(ann, "bob@b", "left");
  await wire.cut();
  await send(ann, "bob@b", "stayed");
  wire.a.clock.advance(DAY + 2 * MINUTE);
  expect([await stateOf(ann, "left"), await stateOf(ann, "stayed")]).toEqual(["unconfirmed", "expired"]);
  expect(ann.texts).toEqual([
    expect.stringMatching(/left to bob@b is unconfirmed.*may have been read/),
    expect.stringContaining("expired unread"),
  ]);
});

test("mail that expires on the far side during an outage is reported as that, even after a restart there", async ({
  linked: { wire, ann },
}) => {
  await send(ann, "bob@b", "m");
  await wire.settle();
  await wire.cut();
  wire.b.clock.advance(DAY + 2 * MINUTE);
  wire.b.compact();
  wire.b.crash();
  await wire.up();
  expect([await stateOf(ann, "m"), ann.texts]).toEqual(["expired", [expect.stringContaining("expired unread")]]);
});

test("an asker hears that the far model cannot answer, and that its session has left", async ({
  linked: { wire, ann, bob },
}) => {
  await send(ann, "bob@b", "q", { expectsReply: true });
  await bob.next("message");
  await bob.request("stall", { key: "ann%40a/q", reason: "it has no model" });
  expect(await ann.next("ask_stalled")).toMatchObject({ messageId: "q", reason: "it has no model" });
  await bob.hangUp();
  wire.b.clock.advance(5000);
  expect(await ann.next("ask_failed")).toMatchObject({ messageId: "q", code: "E_TARGET_DISCONNECTED" });
});

test("a far ask ends when its target is replaced under its name, and when its machine's journal is wiped", async ({
  linked: { wire, ann, bob },
}) => {
  await send(ann, "bob@b", "q1", { expectsReply: true });
  await bob.next("message");
  await bob.hangUp();
  const heir = await wire.b.join("bob", { sessionId: "heir" });
  wire.b.clock.advance(5000);
  expect(await ann.next("ask_failed")).toMatchObject({ messageId: "q1", code: "E_TARGET_DISCONNECTED" });

  await send(ann, "heir@b", "q2", { expectsReply: true });
  await wire.settle();
  await heir.readAll();
  await wire.settle();
  wire.wipeB();
  await wire.up();
  expect(await ann.next("ask_failed")).toMatchObject({ messageId: "q2", code: "E_TARGET_DISCONNECTED" });
});

test("mail that a wiped machine may have read is unconfirmed, and mail that never left is known so after a restart", async ({
  linked: { wire, ann },
}) => {
  await send(ann, "bob@b", "crossed");
  await wire.settle();
  await wire.cut();
  await send(ann, "bob@b", "stayed");
  const back = await wire.a.crash().join("ann");
  expect((await back.request("cancel", { messageId: "stayed" })).state).toBe("cancelled");
  wire.wipeB();
  await wire.up();
  expect(await stateOf(back, "crossed")).toBe("unconfirmed");
});

test("a machine that is linked again under another name repeats nothing", async ({ linked: { wire, ann, bob } }) => {
  await send(bob, "ann@a", "m");
  await wire.settle();
  await wire.cut();
  await ann.request("unlink", { name: "b" });
  await wire.up("box");
  expect(ann.texts).toEqual(["m"]);
});

test("an ask that its asker gave up during an outage is closed on the far side afterwards", async ({
  linked: { wire, ann, bob },
}) => {
  await send(ann, "bob@b", "q", { expectsReply: true });
  await bob.next("message");
  await bob.readAll();
  await wire.settle();
  await wire.cut();
  await ann.request("end_ask", { messageId: "q", outcome: "cancelled" });
  await wire.up();
  expect(await bob.request("asks")).toEqual([]);
});

test("a far ask that was waited on again for over an hour outlasts a restart of its target's broker", async ({
  linked: { wire, ann },
}) => {
  await send(ann, "bob@b", "q", { expectsReply: true });
  await wire.settle();
  await ann.request("end_ask", { messageId: "q", outcome: "late" });
  await wire.settle();
  await ann.request("block", { messageIds: ["q"], blocking: true });
  await wire.settle();
  wire.b.crash(120 * MINUTE);
  const bob = await wire.b.join("bob", { ...WAITS, historyDays: 7 });
  await wire.up();
  expect(await bob.request("asks")).toMatchObject([{ id: "q", state: "waiting" }]);
});

test("a cycle is refused, also when only the far machine can see it", async ({ linked: { wire, ann, bob } }) => {
  const [amy, ask] = [await wire.a.join("amy"), { expectsReply: true }];
  await send(amy, "ann", "q1", ask, true);
  await send(ann, "bob@b", "q2", ask, true);
  await wire.settle();
  expect((await send(bob, "ann@a", "q3", ask, true)).code).toBe("E_MUTUAL_ASK");
  await send(bob, "amy@a", "q4", ask, true);
  expect(await bob.next("ask_failed")).toMatchObject({ messageId: "q4", code: "E_MUTUAL_ASK" });
});

test("a far frame is taken once and in turn, is never forwarded, and a bad message is only refused", async ({
  linked: { wire, ann, bob },
}) => {
  await send(ann, "bob@b", "first");
  await wire.settle();
  const first = wire.sentByA.find(({ type }) => type === "mail");
  const next = (step, more) => ({
    ...first,
    number: first.number + step,
    after: 0,
    message: message(`m${step}`, `m${step}`),
    ...more,
  });
  const poser = { ...first.from, session: { id: "bob", ...profile("bob"), machine: "elsewhere" } };
  for (const frame of [
    first,
    next(9, { after: first.number + 8 }),
    next(1, { message: { id: 1 } }),
    next(2, { to: "ann@a" }),
    { type: "from-the-future" },
    next(3, { from: poser }),
  ]) {
    await wire.forge(frame);
  }
  expect(bob.mail.map(({ from, message: { id } }) => `${from.id} ${id}`)).toEqual(["ann@a first", "bob@a m3"]);
  expect(ann.texts).toEqual([]);
});

base(
  "whatever is lost, cut, compacted or crashed, mail arrives once and in order, and its sender learns its true fate",
  async () => {
    const step = fc.constantFrom(
      "send",
      "send",
      "send",
      "cancel",
      "read",
      "swallow",
      "cut",
      "up",
      "crash a",
      "crash b",
      "compact",
    );
    const property = fc.asyncProperty(fc.array(step, { minLength: 10, maxLength: 30 }), async (steps) => {
      const wire = new Wire({ sizes: TINY_SIZES });
      let [ann, bob] = [await wire.a.join("ann"), await wire.b.join("bob")];
      const [sent, seen] = [[], []];
      const read = async () => {
        await wire.settle();
        await bob.request("list");
        const gone = bob.frames.filter(({ type }) => type === "withdrawn").map(({ key }) => key.split("/")[1]);
        const fresh = bob.mail.slice(bob.taken ?? 0);
        bob.taken = bob.mail.length;
        seen.push(
          ...fresh
            .filter(({ from, message: { id } }) => from.machine && !gone.includes(id))
            .map(({ message: { id } }) => id),
        );
        await bob.readAll();
        wire.b.clock.advance(1);
      };
      const actions = {
        send: () => send(ann, "bob@b", sent[sent.push(`m${sent.length}`) - 1]),
        async cancel() {
          // The broker waits a moment for the far side's answer, which may never come.
          const ticking = setInterval(() => wire.a.clock.advance(500), 1);
          await ann.request("cancel", { messageId: sent.at(-1) ?? "none" });
          clearInterval(ticking);
        },
        read,
        swallow: () => wire.swallow(),
        cut: () => wire.cut(),
        up: () => wire.up(),
        "crash a": async () => {
          ann = await wire.a.crash().join("ann");
        },
        "crash b": async () => {
          bob = await wire.b.crash().join("bob");
        },
        compact: () => [wire.a.compact(), wire.b.compact()],
      };
      try {
        for (const name of ["up", ...steps, "up"]) await actions[name]();
        await until(async () => (await ann.request("links"))[0].machines[0].queued === 0, undefined, 0);
        await read();
        await wire.settle();
        const states = [];
        for (const id of sent) states.push(await stateOf(ann, id));
        expect(states).toEqual(sent.map((id) => (seen.includes(id) ? "read" : "cancelled")));
        expect(seen).toEqual(sent.filter((id) => seen.includes(id)));
        if (!steps.includes("cancel")) expect(seen).toEqual(sent);
      } finally {
        wire.close();
      }
    });
    await fc.assert(property, { numRuns: 100 });
  },
);

test("last words from another machine are cut, and a task that it names many times ends once", async ({
  linked: { wire, ann, bob },
}) => {
  await send(bob, "ann@a", "task", { kind: "task" });
  await send(ann, "bob@b", "note", { kind: "info" });
  await wire.settle();
  const real = wire.sentByA.findLast(({ type }) => type === "mail");
  const ending = { tasks: Array(20_000).fill("task"), outcome: "unreported", reason: "it is done" };
  await wire.forge({ ...real, number: real.number + 1, message: message("end", "x".repeat(1_000_000), { ending }) });
  const notice = bob.mail.at(-1).message;
  expect(notice.ending?.tasks).toEqual(["task"]);
  expect(/x{9,}/.exec(notice.content.text)[0].length).toBe(256 * 1024);
});
