import { readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { expect } from "vitest";
import { NEW_PI, ROOT } from "../support/hosts.ts";
import { agent } from "../support/mcp-client.ts";
import { test } from "../support/test.ts";
import { occurrences, until } from "../support/until.ts";
import { isAlive, killAndWait } from "../support/world.ts";

test.for([
  ["the earlier handshake", {}],
  ["the revision of 2026-07-28", { versionNegotiation: { mode: { pin: "2026-07-28" } } }],
])("a client with %s uses each action", async ([, options], { world }) => {
  const [peer, { client, use }] = [await world.library("peer"), await agent(world, undefined, options)];
  expect((await client.listTools()).tools.map(({ name }) => name)).toEqual(["intercom"]);
  expect(await use({ action: "list" })).toContain("peer");
  expect(await world.sees("me")).toMatchObject({
    model: "some-harness",
    holdup: expect.stringContaining("cannot be woken"),
  });
  expect(await use({ action: "status" })).toContain("Name: me");

  const [, messageId] = /Id: (\w+)/.exec(await use({ action: "send", to: "peer", message: "Hello." }));
  await peer.next();
  await until(async () => (await use({ action: "status", messageId })).endsWith(": read\nHello."));
  const asking = use({ action: "ask", to: "peer", message: "Up?" });
  await (await peer.next()).reply("Yes.");
  expect(await asking).toMatch(
    /^\*\*Reply from peer:\*\*\n<peer-text[^>]*>\nYes\.\n<\/peer-text[\s\S]*not from your user/,
  );

  const waiting = use({ action: "wait" });
  await world.sees(({ holdup }) => holdup === "waiting for mail");
  const answer = peer.ask("me", "And you?");
  expect(await waiting).toContain("And you?");
  expect(await use({ action: "pending" })).toContain("And you?");
  expect(await use({ action: "reply", message: "Fine." })).toMatch(/^Reply sent to peer/);
  expect((await answer).text).toBe("Fine.");

  expect(await use({ action: "history", query: "hello" })).toContain("Hello.");
  await use({ action: "cancel", messageId });
  expect((await peer.next()).text).toContain("has withdrawn its message");
});

test("it asks a real pi, whose send says that it cannot be woken, and whose mail is in the next result once", async ({
  world,
}) => {
  const [pi, { use }] = await Promise.all([world.pi(NEW_PI, "planner"), agent(world)]);
  const asking = use({ action: "ask", to: "planner", message: "Which file?" });
  (await pi.model.next()).intercom({ action: "reply", message: "a.ts" });
  await pi.result();
  expect(await asking).toContain("a.ts");
  expect((await pi.use({ action: "send", to: "me", message: "a-note" })).text).toContain("cannot be woken");
  const results = [await use({ action: "nonesuch" }), await use({ action: "list" })];
  expect(results.map((text) => occurrences(text, "a-note"))).toEqual([1, 0]);
});

test("cancelling a call ends that wait only: the other call goes on, and the question stays open", async ({
  world,
}) => {
  const [a, b, { use }] = [await world.library("a"), await world.library("b"), await agent(world)];
  const abort = new AbortController();
  const cancelled = use({ action: "ask", to: "a", message: "One?" }, { signal: abort.signal }).catch(() => "cancelled");
  const other = use({ action: "ask", to: "b", message: "Two?" });
  const [one, two] = [await a.next(), await b.next()];
  await world.sees(({ holdup }) => /^waiting on (a, b|b, a)$/.test(holdup));
  abort.abort();
  await world.sees(({ holdup }) => holdup === "waiting on b");
  await two.reply("second");
  expect([await cancelled, await other]).toEqual(["cancelled", expect.stringContaining("second")]);
  const waiting = use({ action: "wait" });
  await one.reply("first");
  expect(await waiting).toMatch(/to your question "One\?"[\s\S]*first/);
});

test("mail stays unread if the call that would have carried it is cancelled", async ({ world }) => {
  const [peer, { use }] = [await world.library("peer"), await agent(world)];
  const abort = new AbortController();
  const cancelled = use({ action: "wait" }, { signal: abort.signal }).catch(() => undefined);
  await world.sees(({ holdup }) => holdup === "waiting for mail");
  const { id } = await peer.send("me", "quiet-note", { noWake: true });
  abort.abort();
  await cancelled;
  await world.sees(({ name, paused }) => name === "me" && paused);
  expect((await peer.status(id)).state).toBe("received");
  expect(await use({ action: "list" })).toContain("quiet-note");
});

test("a long ask sends progress, and ends its wait in time; the answer survives a broker kill", async ({ world }) => {
  const [peer, { use }] = [
    await world.library("peer"),
    await agent(world, ["--name", "me", "--longest-wait-ms", "1000"]),
  ];
  const progress = [];
  const first = await use(
    { action: "ask", to: "peer", message: "Slow?" },
    { onprogress: (each) => progress.push(each.progress) },
  );
  expect([first, progress[0]]).toEqual([expect.stringMatching(/^E_TIMEOUT: .*still open/), 1]);
  const question = await peer.next();
  await world.killBroker();
  await question.reply("At last.");
  await until(async () => (await use({ action: "wait" })).includes("At last."));
});

test("a broker that is killed during an ask does not end it", async ({ world }) => {
  const [peer, { use }] = [await world.library("peer"), await agent(world)];
  const asking = use({ action: "ask", to: "peer", message: "Up?" });
  const question = await peer.next();
  await world.killBroker();
  await question.reply("Still here.");
  expect(await asking).toMatch(/^\*\*Reply from peer[\s\S]*Still here\./);
});

test("bad arguments give coded errors, and a model's slips are forgiven", async ({ world }) => {
  await world.library("peer");
  const { call } = await agent(world);
  for (const [args, isError, text] of [
    [undefined, true, /^E_INVALID_ARGUMENT: intercom\.action/],
    [{ action: "send", message: "x" }, true, /^E_INVALID_ARGUMENT: send needs "to"/],
    [{ action: "send", to: "pere", message: "x" }, true, /^E_TARGET_NOT_FOUND: .*Did you mean "peer"/],
    [{ action: "send", to: "peer", message: "x".repeat(11_000_000) }, true, /^E_MESSAGE_TOO_LARGE/],
    [{ action: "handover", to: "peer" }, true, /^E_HANDOVER: .*use send/],
    [{ action: "send", to: "peer", message: "x", replyTo: null, noWake: "true" }, false, /^Message sent/],
  ]) {
    expect(await call(args)).toMatchObject({ isError, content: [{ text: expect.stringMatching(text) }] });
  }
});

test("two conversations in one server are two sessions, and each keeps its id and its mail through a kill", async ({
  world,
}) => {
  const peer = await world.library("peer");
  const list = ({ use }, threadId) => use({ action: "list" }, { _meta: { threadId } });
  const first = await agent(world, []);
  for (const threadId of ["thread-aaaa", "thread-bbbb"]) await list(first, threadId);
  expect((await peer.list()).map(({ name }) => name)).toEqual(["peer", "mcp-project-aaaa", "mcp-project-bbbb"]);
  await peer.send("mcp-project-aaaa", "for-a");
  expect(await list(first, "thread-bbbb")).not.toContain("for-a");
  await killAndWait(first.pid);
  expect(await list(await agent(world, []), "thread-aaaa")).toContain("for-a");
});

test("the loop guard stops two agents that only thank each other", async ({ world }) => {
  world.config({ maxChatter: 4 });
  const [a, b] = await Promise.all([agent(world, ["--name", "a"]), agent(world, ["--name", "b"])]);
  await Promise.all([world.sees("a"), world.sees("b")]);
  const results = [];
  for (let hop = 0; hop < 6; hop++) {
    const [{ use }, to] = hop % 2 ? [b, "a"] : [a, "b"];
    if (hop > 0) await use({ action: "wait" });
    results.push((await use({ action: "send", to, message: "Thanks!" })).includes("Loop guard"));
  }
  // The first message is no hop, so the sixth is the first beyond the limit.
  expect(results).toEqual([false, false, false, false, false, true]);
});

test("it leaves when its client does, has no tool when turned off, and outlives a broker that cannot start", async ({
  world,
}) => {
  const peer = await world.library("peer");
  const { client, pid } = await agent(world);
  await world.sees("me");
  await client.close();
  await until(async () => !isAlive(pid) && (await peer.list()).length === 1);

  world.config({ enabled: false });
  expect((await (await agent(world)).client.listTools()).tools).toEqual([]);
  await peer.close();
  await world.killBroker();
  world.config({ brokerCommand: "no-such-runtime" });
  expect(await (await agent(world)).use({ action: "list" })).toMatch(/^E_BROKER_UNAVAILABLE: .*no-such-runtime/);
});

test("no entry file but those for other agents loads any of their code or the MCP library as it starts", () => {
  const loadedBy = (name) => {
    const code = readFileSync(join(ROOT, "dist", name), "utf8");
    const chunks = [...code.matchAll(/^(?:const \S+ = )?require\("\.\/(.+)"\)/gm)];
    return code + chunks.map(([, chunk]) => loadedBy(chunk)).join("");
  };
  const entries = readdirSync(join(ROOT, "dist")).filter((name) => /(?<!-[\w-]{8})\.cjs$/.test(name));
  const loading = (text) => entries.filter((name) => loadedBy(name).includes(text));
  expect(entries).toEqual(expect.arrayContaining(["broker.cjs", "cli.cjs", "client.cjs", "extension.cjs"]));
  expect(loading("@modelcontextprotocol")).toEqual(["mcp.cjs"]);
  expect(loading("// agents/")).toEqual(["hook.cjs", "mcp.cjs", "opencode.cjs", "setup.cjs"]);
});
