import { describe, expect } from "vitest";
import { HOSTS } from "../support/hosts.ts";
import { test } from "../support/test.ts";
import { occurrences, until } from "../support/until.ts";

const start = (world, host, ...names) => Promise.all(names.map((name) => world.pi(host, name)));

describe.each(HOSTS)("on pi $version", (host) => {
  test("the answer is still the tool's result when the broker is killed during the ask", async ({ world }) => {
    const [a, b] = await start(world, host, "a", "b");
    (await a.prompt()).intercom({ action: "ask", to: "b", message: "Which port?" });
    const question = await b.model.next();
    await world.killBroker();
    question.intercom({ action: "reply", message: "8080" });
    expect((await a.result()).text).toBe("**Reply from b:**\n8080");
    expect(occurrences((await b.result()).turn.text, "Which port?")).toBe(1);
  });

  test("an ask survives a reload of the asked session", async ({ world }) => {
    world.config({ replyHint: false });
    const b = await world.pi(host, "b");
    const answer = (await world.library("a")).ask("b", "Which port?");
    await b.finish(await b.model.next());
    await b.command("prompt", { message: "/probe-reload" });
    expect((await b.use({ action: "pending" })).text).toContain("Which port?");
    await b.use({ action: "reply", message: "8080" });
    expect((await answer).text).toBe("8080");
  });

  test("an ask ends with a coded error when the asked session is killed", async ({ world }) => {
    const [a, b] = await start(world, host, "a", "b");
    (await a.prompt()).intercom({ action: "ask", to: "b", message: "Which port?" });
    await b.model.next();
    await a.event((event) => event.partialResult?.content[0]?.text.match(/^Waiting \d+s for b, which is working$/));
    await b.kill();
    expect(await a.result()).toMatchObject({ isError: true, details: { error: { code: "E_TARGET_DISCONNECTED" } } });
  });

  test("the ask that would close a cycle fails and names it, and the others finish", async ({ world }) => {
    const [a, b, c] = await start(world, host, "a", "b", "c");
    (await a.prompt()).intercom({ action: "ask", to: "b", message: "from a" });
    (await b.model.next()).intercom({ action: "ask", to: "c", message: "from b" });
    (await c.model.next()).intercom({ action: "ask", to: "a", message: "from c" });
    const refused = await c.model.next();
    expect(refused.results[0]).toMatch(/^E_MUTUAL_ASK: .*c → a → b → c/);

    refused.intercom({ action: "reply", message: "c answers" });
    const freed = await b.model.next();
    expect(freed.results).toEqual(["**Reply from c:**\nc answers"]);
    freed.intercom({ action: "reply", message: "b answers" });
    expect((await a.result()).text).toBe("**Reply from b:**\nb answers");
  });

  test('an unrelated "yes" is shown as a note, never as the answer, and the real answer comes late', async ({
    world,
  }) => {
    const me = await world.pi(host, "me");
    const peer = await world.library("peer");
    (await me.prompt()).intercom({ action: "ask", to: "peer", message: "May I delete it?" });
    const question = await peer.next();
    await peer.send("me", "quiet aside", { noWake: true });
    await peer.send("me", "yes, the build is green");

    const { text, details, turn } = await me.result();
    expect(text).toMatch(/^\*\*Not the answer:\*\*.*not approval[\s\S]*quiet aside[\s\S]*yes, the build is green/);
    expect(text).not.toContain("Reply from");
    expect(details.answered).toBe(false);
    expect(occurrences(turn.text, "build is green")).toBe(1);

    await question.reply("No!");
    const late = await me.model.next();
    expect(late.news).toMatch(/Late answer to your question "May I delete it\?"\n<peer-text-\w+>\nNo!/);
    expect(occurrences(late.text, "build is green")).toBe(1);
  });

  test("a timed-out ask stays in the other side's pending, marked, and can be answered late", async ({ world }) => {
    world.config({ askTimeoutMs: 600_000 });
    const [a, b] = await Promise.all([
      world.pi(host, "a", { env: { PI_INTERCOM_ASK_TIMEOUT_MS: "200" } }),
      world.pi(host, "b"),
    ]);
    const slow = await b.prompt();
    expect((await a.use({ action: "ask", to: "b", message: "Slow one?" })).details.error.code).toBe("E_ASK_TIMEOUT");
    expect((await a.use({ action: "pending" })).text).toMatch(/Your open asks:\*\*\n• b .*timed out/);
    slow.intercom({ action: "pending" });
    const listed = await b.model.next();
    expect(listed.results[0]).toMatch(/• a .*timed out, can still be answered · "Slow one\?"/);
    listed.intercom({ action: "reply", message: "At last." });
    expect((await a.model.next()).news).toMatch(/Late answer to your question "Slow one\?"[\s\S]*At last\./);
  });

  test("an aborted ask leaves pending; a reply by id is still delivered, and a bare one lands on no other ask", async ({
    world,
  }) => {
    const [a, b] = await start(world, host, "a", "b");
    const other = await world.client("other");
    await b.finish(await b.prompt());
    (await a.prompt()).intercom({ action: "ask", to: "b", message: "Delete it?" });
    let turn = await b.model.next();
    const [, askId] = / · ask (\S+)/.exec(turn.news);
    other.ask({ to: "b" }, { content: { text: "Deploy?" } }).catch(() => undefined);
    await b.footerShows("2 asks waiting");
    a.model.script = (next) => next.say();
    await a.command("abort");
    expect(a.events.findLast(({ type }) => type === "tool_execution_end").result.details.error.code).toBe(
      "E_CANCELLED",
    );
    await b.footerShows("1 ask waiting");

    turn.intercom({ action: "pending" });
    turn = await b.model.next();
    expect(turn.results[0]).not.toContain("Delete it?");
    turn.intercom({ action: "reply", message: "Yes." });
    turn = await b.model.next();
    expect(turn.results[0]).toMatch(/^E_REPLY_TARGET/);
    turn.intercom({ action: "reply", replyTo: askId, message: "Keep it." });
    await a.footerShows("1 unread");
    await a.command("prompt", { message: "Go on." });
    const late = await until(() => a.model.turns.find(({ news }) => news.includes("Keep it.")));
    expect(late.news).toContain('Late answer to your question "Delete it?"');
  });

  test("a model that ends its run without answering is reminded once", async ({ world }) => {
    const me = await world.pi(host, "me");
    const peer = await world.library("peer");
    const answer = peer.ask("me", "Ship it?");
    (await me.model.next()).say("Yes, ship it.");
    const reminder = await me.model.next();
    expect(reminder.news).toContain('Reminder: "peer" is still waiting for your answer to "Ship it?"');
    await me.finish(reminder);

    await peer.send("me", "something else");
    const turn = await me.model.next();
    expect(occurrences(turn.text, "Reminder:")).toBe(1);
    turn.intercom({ action: "reply", message: "Yes." });
    expect((await answer).text).toBe("Yes.");
  });

  test("a bare reply goes to the note that woke the run, not to an ask that has timed out", async ({ world }) => {
    world.config({ replyHint: false });
    const b = await world.pi(host, "b");
    const [a, c, asker] = [await world.library("a"), await world.client("c"), await world.library("asker")];
    const { id } = c.pose({ to: "b" }, { content: { text: "May I drop the table?" } }, {}, () => undefined);
    await b.finish(await b.model.next());
    await c.call("end_ask", { messageId: id, outcome: "late" });
    await a.send("b", "Is that a typo?");
    (await b.model.next()).intercom({ action: "reply", message: "yes" });
    expect([(await b.result()).details.peer, (await a.next()).text]).toEqual(["a", "yes"]);

    // The answer to an ask then goes to a bystander, and crosses a note from it.
    asker.ask("b", "Which port?").catch(() => undefined);
    const woken = await b.model.next();
    await a.send("b", "unaware");
    woken.intercom({ action: "send", to: "a", message: "8080" });
    const { text, turn } = await b.result();
    expect(text).toContain('"asker" is still waiting for your answer to "Which port?"');
    expect(turn.news).toMatch(/Crossed: .*\n.*\nunaware/);
  });

  test('"anything else?", answered with a reply and "all done", stops at maxChatter', async ({ world }) => {
    world.config({ maxChatter: 6 });
    const [a, b] = await start(world, host, "a", "b");
    let asks = 0;
    a.model.script = (turn) =>
      /Begin|all done/.test(turn.news)
        ? turn.intercom({ action: "ask", to: "b", message: `anything else? ${++asks}` })
        : turn.say();
    b.model.script = (turn) => {
      if (turn.news.includes("It is waiting")) turn.intercom({ action: "reply", message: "no" });
      else if (turn.news.startsWith("Reply sent")) turn.intercom({ action: "send", to: "a", message: "all done" });
      else turn.say();
    };
    await a.command("prompt", { message: "Begin." });
    await until(() => a.notifications.some((text) => text.includes("loop guard")));
    await world.fallsSilent(a, b);
    expect(asks).toBeGreaterThan(1);
    expect(asks).toBeLessThanOrEqual(7);
  });

  test("four agents that acknowledge a broadcast with a broadcast make about a dozen model calls", async ({
    world,
  }) => {
    const agents = await start(world, host, "a", "b", "c", "d");
    for (const { model } of agents) {
      model.script = (turn) =>
        /\*\*From |Begin/.test(turn.news) ? turn.intercom({ action: "send", to: "*", message: "ack" }) : turn.say();
    }
    await agents[0].command("prompt", { message: "Begin." });
    await until(() => agents.every(({ model }) => model.turns.length >= 2));
    await world.fallsSilent(...agents);
    expect(agents.flatMap(({ model }) => model.turns).length).toBeLessThanOrEqual(14);
  });

  test("a model that talks on after the loop guard has told it to stop has its run ended", async ({ world }) => {
    world.config({ maxChatter: 2 });
    const [me, peer] = [await world.pi(host, "me"), await world.library("peer")];
    me.model.script = (turn) => turn.intercom({ action: "send", to: "peer", message: "thanks" });
    await peer.send("me", "done");
    await me.event(({ type }) => type === "agent_end");
    expect(me.model.turns).toHaveLength(4);
  });

  test("two models that thank each other stop at maxChatter, and both are told", async ({ world }) => {
    world.config({ maxChatter: 4 });
    const [a, b] = await start(world, host, "a", "b");
    let sent = 0;
    const thank = (to) => (turn) => {
      if (!/\*\*From |Begin/.test(turn.news)) return turn.say();
      turn.intercom({ action: "send", to, message: `thanks-${sent++}` });
    };
    [a.model.script, b.model.script] = [thank("b"), thank("a")];
    await a.command("prompt", { message: "Begin." });

    // The first message is hop 0, so the sixth is the first past the limit.
    const told = await until(() => b.model.turns.find(({ results }) => results[0]?.includes("Loop guard")));
    expect(told.text).toContain("thanks-4");
    await until(() => a.notifications.some((text) => text.includes("loop guard")));
    await world.sees(({ name, status }) => name === "a" && status === "idle");
    a.model.script = b.model.script = (turn) => turn.say();
    await a.command("prompt", { message: "What is new?" });
    await until(() => a.model.turns.at(-1).news.includes("What is new?"));
    expect(a.model.turns.at(-1).text).toMatch(/Loop guard[^\n]*\n<peer-text-\w+>\nthanks-5/);
    expect(sent).toBe(6);
  });

  test("a planner and a worker who does real work are never stopped", async ({ world }) => {
    world.config({ maxChatter: 1 });
    const [planner, worker] = await start(world, host, "planner", "worker");
    let task = 0;
    planner.model.script = (turn) =>
      /result-|Begin/.test(turn.news)
        ? turn.intercom({ action: "send", to: "worker", message: `task-${++task}` })
        : turn.say();
    worker.model.script = (turn) => {
      if (/task-[1-4]/.test(turn.news)) turn.calls(["bash", { command: "echo worked" }]);
      else if (turn.news.includes("worked"))
        turn.intercom({ action: "send", to: "planner", message: `result-${task}` });
      else turn.say();
    };
    await planner.command("prompt", { message: "Begin." });
    const last = await until(() => worker.model.turns.find(({ news }) => news.includes("task-5")));
    expect(last.text).not.toContain("Loop guard");
  });
});
