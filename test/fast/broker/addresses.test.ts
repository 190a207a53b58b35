import { describe, expect } from "vitest";
import { test } from "../../support/core.ts";
import { FOLDER, message, profile } from "../../support/raw-client.ts";

const GOODBYE = { type: "unregister" };
let lastId = 0;

/** The id of the session that got it, or the error. */
async function reach(client, to, more, cwd) {
  const result = await client.request("send", { to, cwd, message: message(`m${++lastId}`, "x", more) });
  return result.recipient?.id ?? result;
}
const join = (core, sessionId, name, cwd, more) =>
  core.join(name, { sessionId, session: profile(name, { cwd, ...more }) });
const isAmbiguous = (...ids) => ({
  code: "E_AMBIGUOUS_TARGET",
  message: expect.stringMatching(ids.map((id) => `(?=.*${id})`).join("")),
});

describe.each([
  ["a send", undefined],
  ["an ask", { expectsReply: true }],
])("the address of %s", (_, kind) => {
  test("keeps its session when a namesake joins, through a crash and a compaction", async ({ core }) => {
    await join(core, "p1", "planner", "/one");
    expect(await reach(await core.join("a"), "planner", kind)).toBe("p1");
    for (const compacts of [false, true]) {
      if (compacts) core.compact();
      core.crash();
      const a = await core.join("a");
      await join(core, "p2", "planner", "/two");
      expect(await reach(a, " Planner", kind)).toBe("p1");
      const p1 = await join(core, "p1", "planner", "/one");
      await p1.readAll();
      expect(await reach(await core.join("stranger"), "planner", kind)).toMatchObject(isAmbiguous("p1", "p2"));
    }
  });

  test("does not pass to a namesake elsewhere, until the sender has chosen that one", async ({ core }) => {
    const [a, first] = [await core.join("a"), await join(core, "p1", "planner", "/one")];
    await reach(a, "planner");
    await first.hangUp(GOODBYE);
    await join(core, "p2", "planner", "/two");
    // Writing to it for some other reason, as a broadcast does, is not choosing it.
    await reach(a, "p2");
    for (const _ of [1, 2])
      expect(await reach(a, "planner", kind)).toMatchObject(isAmbiguous("p1", "not connected", "p2"));
    for (const aside of [{ broadcast: 1 }, { replyTo: "x" }, { byHand: true }]) await reach(a, "p2", aside);
    expect(await reach(a, "planner", kind)).toMatchObject(isAmbiguous("p1", "p2"));
    await reach(a, "p2");
    expect(await reach(a, "planner", kind)).toBe("p2");
  });

  test("follows a rename, until another session takes the name", async ({ core }) => {
    const [a, first] = [await core.join("a"), await join(core, "p1", "planner", "/one")];
    await reach(a, "planner");
    first.write({ type: "presence", name: "architect" });
    await first.request("list");
    expect(await reach(a, "planner", kind)).toBe("p1");
    await join(core, "p2", "planner", "/one");
    expect(await reach(a, "planner", kind)).toMatchObject(isAmbiguous("p1", "p2"));
  });

  test("passes to a new session with the same name and directory, also if it is the old one's id", async ({ core }) => {
    const [a, first] = [await core.join("a"), await join(core, "p1", "planner", "/one")];
    await reach(a, "planner");
    await first.hangUp(GOODBYE);
    await join(core, "p2", "planner", "/two");
    await join(core, "p3", "planner", "/one");
    expect([await reach(a, "planner", kind), await reach(a, "p1", kind)]).toEqual(["p3", "p3"]);
  });

  test.for([
    ["has written to the sender", "/one", true, GOODBYE],
    ["is reloading", "/one", false, { ...GOODBYE, returning: true }],
  ])("is in doubt when an away namesake %s", async ([, cwd, writes, farewell], { core }) => {
    const [a, first] = [await core.join("a"), await join(core, "p1", "planner", cwd)];
    if (writes) await reach(first, "a");
    await first.hangUp(farewell);
    await join(core, "p2", "planner", "/two");
    expect(await reach(a, "planner", kind)).toMatchObject(isAmbiguous("p1", "p2"));
    expect(await reach(a, "planner", kind, "/two")).toBe("p2");
  });

  test("means the namesake in the sender's project, unless that has two", async ({ core }) => {
    const inProject = { projectRoot: FOLDER };
    await join(core, "p1", "planner", "/one");
    await join(core, "p2", "planner", "/work-api", inProject);
    expect(await reach(await core.join("a"), "planner", kind)).toBe("p2");
    expect(await reach(await core.join("b"), "planner", kind, "/one")).toBe("p1");
    await join(core, "p3", "planner", "/work-web", inProject);
    expect(await reach(await core.join("c"), "planner", kind)).toMatchObject(isAmbiguous("p2", "p3"));
  });

  test("is in doubt between an away namesake in the sender's directory and another in its project", async ({
    core,
  }) => {
    await (await join(core, "p1", "planner", FOLDER)).hangUp(GOODBYE);
    await join(core, "p2", "planner", "/work-api", { projectRoot: FOLDER });
    expect(await reach(await core.join("a"), "planner", kind)).toMatchObject(isAmbiguous("p1", "p2"));
  });

  test("is not in doubt over an away namesake that the sender has nothing to do with", async ({ core }) => {
    await (await join(core, "p1", "planner", "/one")).hangUp(GOODBYE);
    await join(core, "p2", "planner", "/two");
    expect(await reach(await core.join("a"), "planner", kind)).toBe("p2");
  });

  test("keeps working as an id's start or a directory, when these come to fit another session too", async ({
    core,
  }) => {
    const a = await core.join("a");
    const first = await join(core, "1234-one", "x", "/one");
    const both = async () => [await reach(a, "1234", kind), await reach(a, undefined, kind, "/one")];
    await both();
    await join(core, "1234-two", "y", "/one");
    expect(await both()).toEqual(["1234-one", "1234-one"]);
    await first.hangUp(GOODBYE);
    expect(await reach(a, undefined, kind, "/one")).toBe("1234-two");
  });
});

test("what a name means to the command in one directory says nothing about another", async ({ core }) => {
  await join(core, "p1", "planner", "/one");
  const here = await join(core, "shell", "shell", "/one", { roaming: true });
  await reach(here, "planner");
  await here.hangUp(GOODBYE);
  await join(core, "p2", "planner", "/two");
  const there = await join(core, "shell", "shell", "/three", { roaming: true });
  expect(await reach(there, "planner")).toMatchObject(isAmbiguous("p1", "p2"));
});

test("one pi session id in two projects is two sessions, and each can be reached", async ({ core }) => {
  const nightly = (cwd, more) => join(core, "nightly", undefined, cwd, { piSessionId: "nightly", ...more });
  await (await nightly("/one")).hangUp(GOODBYE);
  await reach(await core.join("a"), "nightly");
  const second = await nightly("/two");
  await second.request("list");
  expect([second.id, second.mail]).toEqual([expect.stringMatching(/^nightly-\w{8}$/), []]);

  const neighbour = await core.join("b", { cwd: "/two" });
  const [, near, far] = /Use (\S+) for .* or (\S+) for/.exec((await reach(neighbour, "nightly")).message);
  expect([await reach(neighbour, near), await reach(neighbour, far)]).toEqual([second.id, "nightly"]);

  core.crash();
  expect((await nightly("/two")).id).toBe(second.id);
  const moved = await nightly("/moved", { project: "/one" });
  await moved.request("list");
  expect([moved.id, moved.mail.length]).toEqual(["nightly", 2]);
});

test("whoever writes to a session that its terminal has left is told of the one that is there now", async ({
  core,
}) => {
  const [a, old] = [await core.join("a"), await join(core, "old", "bravo", FOLDER, { terminal: "t" })];
  await reach(a, "bravo", { expectsReply: true });
  await old.hangUp(GOODBYE);
  await join(core, "unrelated", undefined, FOLDER, { terminal: "u" });
  await join(core, "fresh", undefined, FOLDER, { terminal: "t" });
  expect(await a.request("send", { to: "bravo", message: message("m", "x") })).toMatchObject({
    state: "queued",
    recipient: { id: "old" },
    movedTo: { id: "fresh" },
  });
  expect((await reach(a, "bravo", { expectsReply: true })).message).toContain("new session, fresh;");
  core.clock.advance(5000);
  expect((await a.next("ask_failed")).reason).toContain("new session, fresh;");
});

test("a session that moves to a worktree whose branch is unknown does not keep its old branch", async ({ core }) => {
  const coder = await join(core, "c1", "coder", "/shop", { worktree: "/shop", branch: "main" });
  const shown = async () => (await coder.request("list")).find(({ id }) => id === "c1");
  coder.write({ type: "presence", model: "other" });
  expect(await shown()).toMatchObject({ model: "other", branch: "main" });
  coder.write({ type: "presence", cwd: "/shop-api", worktree: "/shop-api" });
  expect(await shown()).toMatchObject({ cwd: "/shop-api" });
  expect((await shown()).branch).toBeUndefined();
});
