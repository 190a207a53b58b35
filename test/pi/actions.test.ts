import { join } from "node:path";
import { describe, expect } from "vitest";
import { HOSTS, NEW_PI, OLD_PI } from "../support/hosts.ts";
import { test } from "../support/test.ts";
import { occurrences, until } from "../support/until.ts";

test.for([
  { first: OLD_PI, second: NEW_PI },
  { first: NEW_PI, second: OLD_PI },
])("pi $first.version delegates to pi $second.version, is asked, and answers", async ({ first, second }, { world }) => {
  const [planner, worker] = await Promise.all([world.pi(first, "planner"), world.pi(second, "worker")]);
  expect((await planner.use({ action: "send", to: "Worker", message: "Add retries." })).text).toMatch(
    /^Message sent to worker/,
  );

  const task = await worker.model.next();
  expect(task.news).toContain(`**From planner** (${world.cwd})`);
  expect(task.news).toContain("Add retries.");
  task.intercom({ action: "ask", to: "planner", message: "POST too?" });

  const question = await planner.model.next();
  expect(question.news).toContain('intercom({ action: "reply", message: "..." })');
  const attachments = [{ type: "snippet", name: "methods", content: "GET, PUT", language: "text" }];
  question.intercom({ action: "reply", message: "No.", attachments });
  expect((await planner.result()).text).toMatch(/^Reply sent to worker\n/);

  expect((await worker.result()).text).toBe(
    "**Reply from planner:**\nNo.\n\nAttached snippet: methods\n```text\nGET, PUT\n```",
  );
  expect(occurrences((await worker.prompt()).text, "GET, PUT")).toBe(1);
  expect(worker.entries.map(({ customType }) => customType)).toEqual(
    expect.arrayContaining(["intercom_message", "intercom_sent", "intercom_received"]),
  );
  expect(planner.process.stderr + worker.process.stderr).toBe("");
});

describe.each(HOSTS)("on pi $version", (host) => {
  test("list and status show who is there, and only within the scope", async ({ world }) => {
    world.config({ status: "night shift" });
    const env = { PI_INTERCOM_SCOPE_ID: " team ", TMUX_PANE: "%7" };
    const me = await world.pi(host, "me", { env });
    const near = await world.library("near", { env });
    const far = await world.library("far", { env, cwd: world.folder("api") });
    await world.library("outsider");

    const { text, turn } = await me.use({
      action: "list",
      to: "",
      attachments: [],
      replyTo: null,
      noWake: null,
      timeoutMs: 0,
    });
    expect(text).toContain(
      `**Current session:**\n• me (${me.id.slice(-8)}) — ~/project (${me.model.id}) [self, working (intercom) · night shift, tmux %7]`,
    );
    expect(text).toContain(`**Other sessions:**\n• near (${near.id.slice(-8)}) — ~/project (script) [same cwd]`);
    expect(text).toContain(`**In other projects:**\n• far (${far.id.slice(-8)}) — ~/api`);
    expect(text).not.toContain("outsider");
    expect(turn.tools).not.toContain("contact_supervisor");
    expect(turn.system).toContain("<name>pi-intercom</name>");

    expect((await me.use({ action: "list-cwd" })).text).not.toContain("far");
    expect((await me.use({ action: "status" })).text).toBe(
      `Connected: yes\nName: me\nSession id: ${me.id}\nScope: team\nSessions: 3, including this one`,
    );
    await me.use({ action: "send", cwd: "../api", message: "by directory" });
    expect((await far.next()).text).toBe("by directory");
  });

  test("a failure is a tool error with a code and a way forward", async ({ world }) => {
    const me = await world.pi(host, "me");
    const worker = await world.library("worker");
    const cases = [
      [{ action: "send", to: "wroker", message: "hi" }, "E_TARGET_NOT_FOUND", 'Did you mean "worker"?'],
      [{ action: "send", to: "me", message: "hi" }, "E_SELF_TARGET", "this session"],
      [{ action: "send", to: "worker" }, "E_INVALID_ARGUMENT", 'needs "message"'],
      [{ action: "ask", message: "hi" }, "E_INVALID_ARGUMENT", 'needs "to"'],
      [{ action: "shout" }, "E_INVALID_ARGUMENT", "must be one of list, send"],
      [{}, "E_INVALID_ARGUMENT", "action: is required"],
      [{ action: "ask", to: "worker", message: "hi", timeoutMs: -1 }, "E_INVALID_ARGUMENT", "timeoutMs"],
      [
        { action: "send", to: "worker", message: "hi", attachments: [{ type: "gif", name: "a" }] },
        "E_INVALID_ARGUMENT",
        "attachments[0].type",
      ],
      [
        { action: "send", to: "worker", message: "hi", attachments: [{ type: "file", name: "gone.txt" }] },
        "E_ATTACHMENT",
        "gone.txt",
      ],
      [{ action: "reply", message: "hi" }, "E_REPLY_TARGET", "no open ask"],
      [{ action: "reply", replyTo: "nothing", message: "hi" }, "E_REPLY_TARGET", "no message nothing"],
      [{ action: "cancel", messageId: "nothing" }, "E_MESSAGE_NOT_FOUND", "nothing"],
    ];
    for (const [args, code, advice] of cases) {
      const { text, isError, details } = await me.use(args);
      expect({ isError, code: details.error?.code }).toEqual({ isError: true, code });
      expect(text).toContain(advice);
    }
    expect(worker.inbox).toEqual([]);
  });

  test("several asks are open at once, and each gets its own answer", async ({ world }) => {
    const me = await world.pi(host, "me");
    const [a, b] = [await world.library("a"), await world.library("b")];
    const ask = (to, message) => ["intercom", { action: "ask", to, message }];
    (await me.prompt()).calls(ask("a", "one"), ask("b", "two"), ask("a", "three"));
    const asks = [await a.next(), await b.next(), await a.next()];
    for (const message of asks.reverse()) await message.reply(`re ${message.text}`);
    expect((await me.result()).turn.results).toEqual([
      "**Reply from a:**\nre one",
      "**Reply from b:**\nre two",
      "**Reply from a:**\nre three",
    ]);
  });

  test("reply picks the ask that started the run, and otherwise lists the choices", async ({ world }) => {
    world.config({ replyHint: false });
    const me = await world.pi(host, "me");
    const [a, b, c] = [await world.library("a"), await world.library("b"), await world.library("c")];
    const first = a.ask("me", "from a?");
    let turn = await me.model.next();
    expect(turn.news).not.toContain('action: "reply"');
    const [second, third] = [b.ask("me", "from b?"), c.ask("me", "from c?")];
    await me.footerShows("3 asks waiting");

    turn.intercom({ action: "pending" });
    turn = await me.model.next();
    expect(turn.results[0]).toMatch(/• a \(\w+\) · ask \S+ · \d+s ago · "from a\?"/);
    turn.intercom({ action: "reply", message: "to a" });
    expect((await first).text).toBe("to a");

    (await me.model.next()).intercom({ action: "reply", message: "to whom?" });
    turn = await me.model.next();
    expect(turn.results[0]).toMatch(/^E_REPLY_TARGET.*\n• replyTo: .*\n• replyTo: /);
    const [, idOfC] = /replyTo: "(\S+)" — c /.exec(turn.results[0]);
    turn.calls(
      ["intercom", { action: "reply", replyTo: idOfC, message: "to c" }],
      ["intercom", { action: "reply", to: "b", message: "to b" }],
    );
    expect([(await second).text, (await third).text]).toEqual(["to b", "to c"]);
    await me.result();
    await until(() => me.footer === undefined);

    const note = await a.send("me", "just a note");
    (await me.model.next()).intercom({ action: "reply", message: "noted" });
    expect(await a.next()).toMatchObject({ text: "noted", replyTo: note.id });
  });

  test("cancel, supersedes, status and history follow a message's life", async ({ world }) => {
    const me = await world.pi(host, "me");
    const slow = await world.library("slow", { collect: false });
    const send = async (message, more) =>
      (await me.use({ action: "send", to: "slow", message, ...more })).details.messageId;
    const [regret, draft] = [await send("regret"), await send("draft")];
    const final = await send("final", { supersedes: draft });

    expect((await me.use({ action: "status", messageId: regret })).text).toContain(": received");
    expect((await me.use({ action: "cancel", messageId: regret })).text).toContain("is cancelled");
    slow.onMessage((message) => slow.inbox.push(message));
    expect((await slow.next()).text).toBe("final");

    expect((await me.use({ action: "cancel", messageId: final })).text).toContain("has already read");
    expect((await slow.next()).text).toBe(`me has withdrawn its message ${final}. Do not act on it. It began: "final"`);
    const { text } = await me.use({ action: "history", to: "slow" });
    expect([...text.matchAll(/you → slow .* (\w+): "(\w+)"/g)].map((row) => row.slice(1))).toEqual([
      ["cancelled", "regret"],
      ["superseded", "draft"],
      ["read", "final"],
    ]);
    expect((await me.use({ action: "history", query: "DRAFT" })).text.split("\n")).toHaveLength(2);
  });

  test('"*" reaches everyone else, with a file read from its path', async ({ world }) => {
    const me = await world.pi(host, "me");
    const [a, b] = [await world.library("a"), await world.library("b")];
    world.file(join(world.cwd, "src/x.ts"), "export {};\n");
    await me.use({
      action: "send",
      to: "*",
      message: "look",
      attachments: [{ type: "file", name: "src/x.ts", content: "" }],
    });
    const attachments = [{ type: "file", name: "src/x.ts", content: "export {};\n", language: "typescript" }];
    expect([await a.next(), await b.next()]).toMatchObject([{ attachments }, { attachments }]);

    a.onMessage((message) => message.reply("ready"));
    const { text } = await me.use({ action: "ask", to: "*", message: "Ready?", timeoutMs: 4000 });
    expect(text).toMatch(/\*\*Reply from a:\*\*\n<peer-text-\w+>\nready\n/);
    expect(text).toContain("**No reply from b:** E_ASK_TIMEOUT");
  });

  test("confirmSend shows the text and attachments, and a refusal sends nothing", async ({ world }) => {
    world.config({ confirmSend: true, replyHint: false });
    const me = await world.pi(host, "me");
    const peer = await world.library("peer");
    // Naming someone else's ask does not make a send a reply.
    const asker = await world.client("asker");
    asker.ask({ to: "me" }, { content: { text: "?" }, noWake: true }).catch(() => undefined);
    const replyTo = await until(() => asker.pendingAsks.waiting[0]?.message.id);
    for (const confirmed of [false, true]) {
      const from = me.events.length;
      const attachments = [{ type: "context", name: "notes", content: "abc" }];
      (await me.prompt()).intercom({ action: "send", to: "peer", message: `say ${confirmed}`, attachments, replyTo });
      const dialog = await me.event(({ method }) => method === "confirm", from);
      expect(dialog).toMatchObject({
        title: "Send to peer?",
        message: `say ${confirmed}\nAttached context: notes (3 B)`,
      });
      me.write({ type: "extension_ui_response", id: dialog.id, confirmed });
      expect((await me.result()).details.error?.code).toBe(confirmed ? undefined : "E_DECLINED");
    }
    expect(peer.inbox.map(({ text }) => text)).toEqual(["say true"]);
  });

  test("/intercom sends, replies and reports in RPC mode, with no model call", async ({ world }) => {
    world.config({ inboundTrigger: "never" });
    const me = await world.pi(host, "me");
    const peer = await world.library("code review");
    expect(await me.slash('/intercom send "code review" two words')).toBe("Message sent to code review");
    expect((await peer.next()).text).toBe("two words");

    const answer = peer.ask("me", "Merge?");
    await me.footerShows("1 ask waiting (code review)");
    expect(await me.slash("/intercom reply yes, merge")).toBe("Reply sent to code review");
    expect((await answer).text).toBe("yes, merge");
    expect(await me.slash("/intercom status")).toContain("Sessions: 2");
    expect(await me.slash("/intercom")).toContain("• code review");
    expect(await me.slash("/intercom send")).toContain("Usage:");
    expect(me.model.turns).toEqual([]);
    expect((await me.prompt()).news).toMatch(/no longer open[\s\S]*Your user has answered .*: yes, merge/);
  });
});
