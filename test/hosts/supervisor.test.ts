import { describe, expect } from "vitest";
import { HOSTS } from "../support/hosts.ts";
import { childEnv, INTERVIEW, jsonEvents, startChild } from "../support/subagents.ts";
import { test } from "../support/test.ts";
import { occurrences, until } from "../support/until.ts";

const contact = (turn, args) => turn.calls(["contact_supervisor", args]);
const responses = (...list) => JSON.stringify({ responses: list });

/** Takes a child through the three reasons, from its first model request to its last. */
async function escalate(boss, child, turn) {
  contact(turn, { reason: "need_decision", message: "Tabs or spaces?", interview: null });
  const decision = await boss.model.next();
  expect(decision.news).toContain("your subagent");
  expect(decision.news).toContain(
    "Subagent needs a supervisor decision.\nRun: run1\nAgent: scout\nChild index: 0\nChild intercom target: subagent-scout-run1-1\n\nTabs or spaces?",
  );
  decision.intercom({ action: "reply", message: "Spaces." });
  await boss.result();
  turn = await child.model.next();
  expect(turn.results).toEqual(["**Reply from supervisor:**\nSpaces."]);

  contact(turn, {
    reason: "interview_request",
    interview: { questions: [{ id: "x", type: "single", question: "?" }] },
  });
  turn = await child.model.next();
  expect(turn.results[0]).toMatch(/^E_INVALID_ARGUMENT: interview\.questions\[0\]\.options/);

  contact(turn, { reason: "interview_request", interview: INTERVIEW });
  const interview = await boss.model.next();
  expect(interview.news).toMatch(
    /structured supervisor interview[\s\S]*2\. \[db\] \(single\) Which database\?[\s\S]*```json/,
  );
  interview.intercom({ action: "reply", message: responses({ id: "db", value: "Mongo" }) });
  let correction = await boss.model.next();
  if (!correction.news.includes("could not be used")) {
    correction.say();
    correction = await boss.model.next();
  }
  expect(correction.news).toContain('"Mongo" is not an option of "db". Use "Postgres", "SQLite"');
  const answers = responses({ id: "db", value: "SQLite" }, { id: "checks", value: ["lint"] });
  correction.intercom({ action: "reply", message: `\`\`\`json\n${answers}\n\`\`\`` });
  await boss.result();
  turn = await child.model.next();
  expect(turn.results[0]).toMatch(/SQLite[\s\S]*Unanswered questions: name, mock$/);
  expect(turn.text).not.toContain("Mongo");

  contact(turn, { reason: "progress_update", message: "Half way." });
  expect((await boss.model.next()).news).toMatch(/Subagent progress update\.[\s\S]*Half way\./);
  turn = await child.model.next();
  expect(turn.results[0]).toMatch(/^Progress update sent to supervisor boss/);
  return turn;
}

function expectDetails(events) {
  const ends = events.filter(({ type }) => type === "tool_execution_end");
  expect(ends.map(({ isError }) => isError)).toEqual([false, true, false, false]);
  expect(ends[2].result.details.structuredReply).toEqual({
    responses: [
      { id: "db", value: "SQLite" },
      { id: "checks", value: ["lint"] },
    ],
  });
  expect(ends[3].result.details).toMatchObject({ delivered: true, messageId: expect.any(String) });
}

describe.each(HOSTS)("on pi $version", (host) => {
  const named = childEnv("boss", 0, { PI_SUBAGENT_INTERCOM_SESSION_NAME: "subagent-scout-run1-1" });

  test("a one-shot child completes each reason and exits", async ({ world }) => {
    const boss = await world.pi(host, "boss");
    const child = await startChild(world, host, named);
    (await escalate(boss, child, await child.model.next())).say();
    const { code, stdout, stderr } = await child.done;
    expect({ code, stderr }).toEqual({ code: 0, stderr: "" });
    expectDetails(jsonEvents(stdout));
  });

  test("a child in RPC mode completes each reason", async ({ world }) => {
    const [boss, child] = await Promise.all([world.pi(host, "boss"), world.pi(host, undefined, { env: named })]);
    await child.finish(await escalate(boss, child, await child.prompt()));
    expectDetails(child.events);
  });

  test("eight children ask at once, and each gets its own answer", async ({ world }) => {
    const boss = await world.pi(host, "boss");
    boss.model.script = (turn) => {
      const asks = [...turn.news.matchAll(/ · ask (\S+)[\s\S]*?Child index: (\d)/g)];
      if (asks.length === 0) return turn.say();
      turn.calls(
        ...asks.map(([, replyTo, index]) => ["intercom", { action: "reply", replyTo, message: `for ${index}` }]),
      );
    };
    const indexes = [0, 1, 2, 3, 4, 5, 6, 7];
    const children = await Promise.all(indexes.map((index) => startChild(world, host, childEnv("boss", index))));
    for (const turn of await Promise.all(children.map(({ model }) => model.next()))) {
      contact(turn, { reason: "need_decision", message: "Mine?" });
    }
    const turns = await Promise.all(children.map(({ model }) => model.next()));
    expect(turns.map(({ results }) => results[0])).toEqual(
      indexes.map((index) => `**Reply from supervisor:**\nfor ${index}`),
    );
  });

  test("a child waits for a supervisor that is starting, follows its rename, and is told when it dies", async ({
    world,
  }) => {
    const child = await startChild(world, host, named);
    contact(await child.model.next(), { reason: "interview_request", interview: INTERVIEW });
    await world.sees(({ status }) => status === "tool:contact_supervisor");
    const boss = await world.client("boss");
    const [ask] = await until(() => boss.openAsks.size > 0 && boss.openAsks.values());
    boss.update({ name: "chief" });
    await boss.send({ to: ask.from.id }, { content: { text: "Just use SQLite." }, replyTo: ask.message.id });
    const turn = await child.model.next();
    expect(turn.results[0]).toMatch(/^\*\*Reply from supervisor:\*\*\nJust use SQLite\.\n\n\(The reply is prose/);

    const impostor = await world.library("boss");
    contact(turn, { reason: "need_decision", message: "Still you?" });
    await until(() => boss.openAsks.size > 0);
    await boss.close();
    expect((await child.model.next()).results[0]).toMatch(/^E_TARGET_DISCONNECTED: chief left/);
    expect(impostor.inbox).toEqual([]);
  });

  test("of two sessions with the supervisor's name, the child's ancestor gets the ask", async ({ world }) => {
    const [stranger, parent] = await Promise.all([world.pi(host, "boss"), world.pi(host, "boss")]);
    const model = await world.model();
    const variables = Object.entries(childEnv("boss")).map(([name, value]) => `${name}=${value}`);
    const command = [...variables, host.node, ...world.piArguments(host, model), "-p", "go"].join(" ");
    parent.write({ type: "bash", command: `${command} </dev/null` });
    contact(await model.next(), { reason: "progress_update", message: "For my parent." });
    expect((await parent.model.next()).news).toContain("For my parent.");
    (await model.next()).say();
    await parent.event(({ command: answered }) => answered === "bash");
    expect(stranger.model.turns).toEqual([]);
  });

  test("a busy one-shot child reads corrections at its next model call, even its last", async ({ world }) => {
    const boss = await world.library("boss");
    const child = await startChild(world, host, named);
    const gate = world.gate();
    (await child.model.next()).calls(["bash", { command: gate.command }]);
    await world.sees(({ status }) => status === "tool:bash");
    await boss.send("subagent-scout-run1-1", "Skip the tests.");
    gate.open();
    const last = await child.model.next();
    expect(last.news).toContain("Skip the tests.");

    last.begin("All");
    await boss.send("subagent-scout-run1-1", "And the docs.");
    last.say(" done.");
    const extra = await child.model.next();
    expect(extra.news).toMatch(/And the docs\.[\s\S]*end with your full final answer again/);
    await boss.send("subagent-scout-run1-1", "No need to read this.", { noWake: true });
    extra.say();
    expect((await child.done).code).toBe(0);
    expect(child.model.turns).toHaveLength(3);
  });

  test("the tool stands aside for pi-subagents' own channel", async ({ world }) => {
    const child = await startChild(
      world,
      host,
      childEnv("boss", 0, { PI_SUBAGENT_SUPERVISOR_CHANNEL_DIR: world.home }),
    );
    expect((await child.model.next()).tools.filter((name) => /intercom|supervisor/.test(name))).toEqual(["intercom"]);
  });

  test("a busy supervisor is asked to detach, and gets the updates as one batch, in order, with their age", async ({
    world,
  }) => {
    const boss = await world.pi(host, "boss");
    const release = await boss.beBusy(world.gate());
    const child = await startChild(world, host, named);
    for (const step of [1, 2, 3])
      contact(await child.model.next(), { reason: "progress_update", message: `step-${step}` });
    contact(await child.model.next(), { reason: "need_decision", message: "And now?" });
    // Nobody accepts here, so the request is repeated; by the twelfth, every update is over a second old.
    const requests = await until(() => {
      const seen = boss.notifications.filter((text) => text.startsWith("pi-intercom:detach-request"));
      return seen.length >= 12 && seen;
    });
    expect(requests[0]).toMatch(/"requestId":"\S+","runId":"run1","agent":"scout","childIndex":0/);
    release();
    const { news } = await boss.model.next();
    expect(
      news
        .match(/sent \d+s ago|step-\d/g)
        .slice(0, 6)
        .join(" "),
    ).toMatch(/^(sent \d+s ago step-\d ?){3}$/);
    expect(news.match(/step-\d/g)).toEqual(["step-1", "step-2", "step-3"]);
  });

  describe("the relays", () => {
    const emit = (session, channel, event) => session.slash(`/probe-emit ${JSON.stringify([channel, event])}`);
    const relayResult = async (session, event) =>
      JSON.parse((await emit(session, "subagent:result-intercom", event)).replace(/^\S+/, ""));

    test("carry a result once after a reload, and a control notice, and a follow-up to a child", async ({ world }) => {
      const me = await world.pi(host, "me");
      await me.command("prompt", { message: "/probe-reload" });
      expect(await relayResult(me, { to: " ME ", message: "the-result", requestId: "r1" })).toEqual({
        requestId: "r1",
        delivered: true,
      });
      const turn = await me.model.next();
      expect(turn.news).toContain("**From subagent-result**");
      expect(occurrences(turn.text, "the-result")).toBe(1);
      await me.finish(turn);
      expect(me.notifications).toHaveLength(1);

      const control = [
        "subagent:control-intercom",
        { to: `subagent-chat-${me.id.slice(0, 8)}`, message: "needs attention" },
      ];
      await me.command("prompt", { message: `/probe-emit ${JSON.stringify(control)}` });
      expect((await me.model.next()).news).toMatch(/From subagent-control[\s\S]*needs attention/);

      const child = await world.library("subagent-scout-run1-1");
      await relayResult(me, { to: "subagent-scout-run1-1", message: "follow-up", requestId: "r2" });
      expect((await child.next()).text).toBe("follow-up");
      expect(await relayResult(me, { to: "nobody", message: "lost?", requestId: "r3" })).toMatchObject({
        delivered: false,
      });
    });

    test("keep an acknowledged result through an abort and a reload, and refuse one that nothing would read", async ({
      world,
    }) => {
      const me = await world.pi(host, "me");
      await me.prompt();
      expect((await relayResult(me, { to: "me", message: "kept-result", requestId: "r1" })).delivered).toBe(true);
      await me.command("abort");
      await world.sees(({ paused }) => paused);
      expect((await relayResult(me, { to: "me", message: "refused-result", requestId: "r2" })).delivered).toBe(false);
      await me.command("prompt", { message: "/probe-reload" });
      expect((await me.prompt()).text.match(/\w+-result(?=\n)/g)).toEqual(["kept-result"]);
    });
  });
});
