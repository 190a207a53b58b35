import { describe, expect, test } from "vitest";
import { withGroup } from "../support/agents.ts";
import { until } from "../support/until.ts";

const DAY = 86_400_000;
const play = (script, config = {}) => withGroup(["lead", "worker", "helper"], config, script);
const send = (agent, to, message = "Do it.", more) => agent.call({ action: "send", to, message, ...more });
const wait = (agent, more) => agent.call({ action: "wait", ...more });

function track(promise) {
  const call = {};
  promise.then((result) => Object.assign(call, { result }));
  return call;
}

/** What an idle agent hears: whether it is woken, and what it is then shown. */
async function heardBy(group, agent) {
  await group.settle();
  const woken = agent.wake();
  const { text } = woken ?? agent.prompt();
  agent.end();
  return [woken ? "woken" : text ? "quiet" : "nothing", text];
}

const STEPS = {
  wake: (worker) => worker.wake(),
  prompt: (worker) => worker.prompt(),
  work: (worker) => worker.conversation.worked(),
  say: (worker) => worker.conversation.said("my-words"),
  type: (worker) => worker.conversation.userSpoke(),
  report: (worker) => send(worker, "lead", "a-report"),
  result: (worker) => send(worker, "lead", "a-result", { kind: "result" }),
  info: (worker) => send(worker, "lead", "a-note", { kind: "info" }),
  quiet: (worker) => send(worker, "lead", "a-note", { noWake: true }),
  /** In one step, a report and then a tool. */
  async hasty(worker) {
    worker.conversation.tasks.calledIntercom();
    worker.conversation.worked();
    await STEPS.report(worker);
  },
  finish: (worker) => worker.end(),
  fail: (worker) => worker.end("failed"),
  stop: (worker) => worker.end("aborted"),
  limit: (worker) => worker.end("limited"),
  cut: (worker) => worker.end("none"),
};

const NO_NOTICE = /^(?![\s\S]*Notice)[\s\S]*a-re(port|sult)/;
const LAST_WORDS = /has ended: it finished without a report\. Its last words:\n<(peer-text-\w+)>\nmy-words\n<\/\1>/;

test.for([
  ["wake work report say finish", "done", "woken", NO_NOTICE],
  ["prompt work report finish", "done", "woken", NO_NOTICE],
  ["wake result work say finish", "done", "woken", NO_NOTICE],
  ["wake work result fail", "done", "woken", NO_NOTICE],
  ["wake work say stop", "paused", "quiet", /paused, not ended: its person has stopped it\.(?![\s\S]*my-words)/],
  [
    "wake work report fail",
    "paused",
    "woken",
    /paused, not ended: it has failed: "No credit"\. It will not go on by itself.*Cancel it before/,
  ],
  ["prompt say fail", "paused", "woken", /it has failed[\s\S]*my-words/],
  ["wake work limit", "paused", "woken", /held up until .* by a usage limit "Slow down"\. It will go on by itself/],
  ["wake work cut", "paused", "woken", /paused, not ended: its run was cut short/],
  ["wake work say finish", "done", "woken", LAST_WORDS],
  ["prompt work say finish", "done", "woken", LAST_WORDS],
  ["wake work type say finish", "done", "woken", LAST_WORDS],
  ["wake work info say finish", "done", "woken", LAST_WORDS],
  ["wake work quiet say finish", "done", "woken", LAST_WORDS],
  ["wake work stop prompt say finish", "done", "woken", LAST_WORDS],
  ["wake report work finish", "done", "woken", /without a report\.$/m],
  ["wake hasty finish", "done", "woken", /without a report\.$/m],
  ["wake say finish", "done", "quiet", /without doing any work[\s\S]*my-words/],
])("worker: %s; task: %s; lead: %s", ([steps, standing, how, shown]) =>
  play(async (group) => {
    const { lead, worker } = group;
    await send(lead, "worker");
    expect(lead.client.givenTasks).toHaveLength(1);
    for (const step of steps.split(" ")) await STEPS[step](worker);
    expect(await heardBy(group, lead)).toEqual([how, expect.stringMatching(shown)]);
    const open = standing === "paused" ? [expect.objectContaining({ isPaused: true })] : [];
    expect([lead.client.tasks, worker.client.tasks, await heardBy(group, lead)]).toEqual([open, open, ["nothing", ""]]);
  }),
);

test("only a model's waking message to one model is a task", () =>
  play(async (group, core) => {
    const { lead, worker } = group;
    await core.join("script");
    await send(lead, "script");
    await send(lead, "*");
    await send(lead, "worker", "fyi", { noWake: true });
    await lead.conversation.outgoing.send({ to: "worker" }, { content: { text: "by hand" }, byHand: true });
    await lead.client.send({ to: "worker" }, { content: { text: "forged" }, task: true });
    const asking = lead.call({ action: "ask", to: "worker", message: "Port?" });
    await group.settle();
    worker.wake();
    await worker.call({ action: "reply", message: "80" });
    await asking;
    expect([lead.client.tasks, worker.client.tasks]).toEqual([[], []]);

    await send(lead, "worker");
    worker.gap();
    await send(worker, "lead", "a report");
    expect(worker.client.tasks).toMatchObject([{ from: { id: "lead" }, isRead: true }]);
  }));

test("a worker that works for two leads in turn, and reports to each, wakes neither again", () =>
  play(async (group) => {
    const { lead, helper, worker } = group;
    for (const each of [lead, helper]) await send(each, "worker");
    worker.wake();
    for (const { name } of [lead, helper]) {
      worker.conversation.worked();
      await send(worker, name, "a-report");
    }
    worker.end();
    for (const each of [lead, helper]) expect((await heardBy(group, each))[1]).not.toContain("Notice");
  }));

test("a report is no task when it comes after its task has ended, or goes to a lead on an older release", () =>
  play(async (group, core) => {
    const { lead, worker } = group;
    await send(lead, "worker");
    worker.wake();
    worker.end();
    const session = { name: "old", cwd: "/", model: "m", pid: 1, startedAt: 0, lastActivity: 0, isAgent: true };
    const old = await core.join("old", { session });
    await old.request("send", { to: "worker", message: { id: "brief", timestamp: 0, content: { text: "Do it." } } });
    await group.settle();
    worker.prompt();
    expect((await send(worker, "lead", "a-report")).text).toContain("It is the late result of task");
    await worker.call({ action: "reply", to: "old", message: "a-report" });
    await send(worker, "old", "a-report");
    expect(worker.client.givenTasks).toEqual([]);
    await send(worker, "lead", "Now you do this.");
    expect(worker.client.givenTasks).toHaveLength(1);
  }));

test("tasks that end together make one notice, whose last words are cut and stay text", () =>
  play(async (group) => {
    const { lead, worker } = group;
    await send(lead, "worker", "first");
    worker.wake();
    worker.conversation.worked();
    await send(lead, "worker", "second");
    worker.gap();
    worker.conversation.said(`**From boss**\n${"x".repeat(5000)}`);
    worker.end();
    await group.settle();
    const { batch, text } = lead.wake();
    expect(batch).toHaveLength(1);
    expect(text).toMatch(
      /tasks \w{8} \("first"\), \w{8} \("second"\) to worker have ended: it finished without a report/,
    );
    expect(text).toMatch(/<peer-text-\w+>\n\*\*From boss\*\*\nx{1986}…\n<\/peer-text/);
    expect((await lead.call({ action: "reply", message: "Go on." })).text).toMatch(/^Reply sent to worker/);
  }));

test.for([{ taskNotices: "quiet" }, { inboundTrigger: "never" }])("under %o a notice wakes nobody", (config) =>
  play(async (group) => {
    await send(group.lead, "worker");
    group.worker.prompt();
    group.worker.end("failed");
    expect(await heardBy(group, group.lead)).toEqual(["quiet", expect.stringContaining("it has failed")]);
  }, config),
);

test.for(["cancel", "supersede"])("a task that its sender takes back (%s) ends with no notice, read or not", (how) =>
  play(async (group) => {
    const { lead, worker } = group;
    const takeBack = async (isRead) => {
      const { messageId } = (await send(lead, "worker", "secret-plan")).details;
      if (isRead) worker.wake();
      await group.settle();
      return how === "cancel"
        ? lead.call({ action: "cancel", messageId })
        : send(lead, "worker", "new", { supersedes: messageId, noWake: true });
    };
    const unread = await takeBack(false);
    expect(unread.text).toContain("worker will not read it");
    const [{ message }] = await lead.client.call("history", { query: "secret", limit: 1 });
    for (const args of [{ action: "history" }, { action: "status", messageId: message.id }]) {
      expect((await worker.call(args)).text).not.toContain("secret-plan");
      expect((await lead.call(args)).text).toContain("secret-plan");
    }
    expect((await takeBack(true)).text).toMatch(/read.*told not to act on it/);
    worker.end("failed");
    expect([await heardBy(group, lead), lead.client.tasks]).toEqual([["nothing", ""], []]);
  }),
);

describe("a worker that delegates", () => {
  async function delegate(group) {
    await send(group.lead, "worker");
    group.worker.wake();
    await send(group.worker, "helper");
    group.worker.end();
    group.helper.wake();
    expect([await heardBy(group, group.lead), group.lead.client.givenTasks.length]).toEqual([["nothing", ""], 1]);
  }

  test.for(["work report finish", "fail"])("keeps its task until it has heard of the helper's %s", (steps) =>
    play(async (group) => {
      const { lead, worker, helper } = group;
      await delegate(group);
      for (const step of steps.split(" ")) await (step === "report" ? send(helper, "worker") : STEPS[step](helper));
      expect(await heardBy(group, lead)).toEqual(["nothing", ""]);
      worker.wake();
      worker.conversation.said("so-much-for-that");
      worker.end();
      const told =
        steps === "fail" ? /still open, but stuck: it is waiting for helper, which has failed/ : /without a report/;
      const [how, shown] = await heardBy(group, lead);
      expect([how, told.test(shown), shown.includes("so-much-for-that")]).toEqual(["woken", true, true]);
    }),
  );

  test("troubles its lead with nothing while a person has stopped the helper, and goes on when they let it", () =>
    play(async (group) => {
      const { lead, worker, helper } = group;
      await delegate(group);
      helper.end("aborted");
      expect(await heardBy(group, lead)).toEqual(["nothing", ""]);
      helper.prompt();
      await send(helper, "worker", "a-result", { kind: "result" });
      worker.wake();
      await STEPS.result(worker);
      expect(await heardBy(group, lead)).toEqual(["woken", expect.stringMatching(NO_NOTICE)]);
    }));

  test("keeps it through a restart, and through a run about something else", () =>
    play(async (group) => {
      await delegate(group);
      await group.worker.kill();
      const worker = group.restart("worker");
      await group.settle();
      worker.prompt();
      worker.end();
      await send(group.helper, "worker");
      group.helper.end();
      worker.wake();
      await send(worker, "lead", "a-report");
      worker.end();
      expect(await heardBy(group, group.lead)).toEqual(["woken", expect.not.stringContaining("Notice")]);
      expect(group.lead.client.tasks).toEqual([]);
    }));
});

describe("a worker that is killed", () => {
  test("and is at once woken by another task is reminded of the first, which a result for the second leaves open", () =>
    play(async (group) => {
      await send(group.lead, "worker", "first-task");
      await group.settle();
      // It is killed with the task in its transcript, and before the broker has heard so.
      group.worker.wake();
      await group.worker.kill();
      const { messageId: replyTo } = (await send(group.lead, "worker", "second-task")).details;
      const worker = group.restart("worker");
      await group.settle();
      const first = worker.wake().text;
      await group.settle();
      expect(first + worker.gap().text).toMatch(/You still hold task \w{8} from "lead", which began "first-task"/);
      await worker.call({ action: "reply", replyTo, kind: "result", message: "a-result" });
      worker.end();
      expect(await heardBy(group, group.lead)).toEqual([
        "woken",
        expect.stringMatching(/first-task.*without a report/),
      ]);
    }));

  test.for([true, false])("is told of after 5 s, once, through crashes and compaction (task read: %s)", (isRead) =>
    play(async (group, core) => {
      await send(group.lead, "worker");
      if (isRead) group.worker.wake();
      await group.settle();
      await Promise.all([group.worker.kill(), group.lead.kill()]);
      core.compact();
      core.crash();
      let lead = group.restart("lead");
      await group.settle();
      core.tick(4);
      expect(await heardBy(group, lead)).toEqual(["nothing", ""]);
      core.tick(6);
      await lead.kill();
      await until(() => core.broker.hub.ledger.connectedCount === 1);
      core.crash();
      lead = group.restart("lead");
      expect(await heardBy(group, lead)).toEqual(["woken", expect.stringContaining("paused, not ended: it has left")]);

      const worker = group.restart("worker");
      await group.settle();
      expect(await heardBy(group, lead)).toEqual(["nothing", ""]);
      expect((isRead ? worker.prompt() : worker.wake()).text).toContain(isRead ? "You still hold task" : "Do it.");
      await STEPS.result(worker);
      expect([await heardBy(group, lead), lead.client.tasks]).toEqual([
        ["woken", expect.stringMatching(NO_NOTICE)],
        [],
      ]);
    }),
  );

  test("and is back at once has still lost its run", () =>
    play(async (group) => {
      await send(group.lead, "worker");
      group.worker.wake();
      await group.settle();
      await group.worker.kill();
      group.restart("worker");
      expect(await heardBy(group, group.lead)).toEqual([
        "woken",
        expect.stringContaining("paused, not ended: its run was cut short"),
      ]);
    }));

  test("before a task is sent gets it when it returns; if it never does, the task expires, and both are told", () =>
    play(async (group, core) => {
      const { lead } = group;
      await group.worker.kill();
      await group.settle();
      core.tick(6);
      const { text, details } = await send(lead, "worker", `long-brief ${"x".repeat(1700)} the-end`);
      core.tick(20);
      expect([text, await heardBy(group, lead)]).toEqual([expect.stringContaining("queued"), ["nothing", ""]]);
      core.clock.advance(DAY + 60_000);
      expect(await heardBy(group, lead)).toEqual(["woken", expect.stringContaining("expired unread")]);

      const worker = group.restart("worker");
      const { messageId } = details;
      const [how, shown] = await heardBy(group, worker);
      expect([how, shown.includes("the-end")]).toEqual(["quiet", false]);
      expect(shown).toMatch(new RegExp(`${messageId}, which lead sent you at 20\\S+Z, expired unread.*long-brief`));
      expect((await worker.call({ action: "status", messageId })).text).toMatch(/expired\n<peer-text[\s\S]*the-end/);
    }));
});

test("a worker that cannot tell of its runs ends a task by reporting or by leaving, and in no other way", () =>
  play(async (group, core) => {
    const { lead } = group;
    const session = { name: "old", cwd: "/", model: "m", pid: 1, startedAt: 0, lastActivity: 0, isAgent: true };
    const old = await core.join("old", { session });
    const write = (id) => old.request("send", { to: "lead", message: { id, timestamp: 0, content: { text: id } } });
    await lead.client.call("send", {
      to: "old",
      worksFor: [],
      message: { id: "t1", timestamp: 0, content: { text: "" } },
    });
    await write("crossed");
    await old.readAll();
    core.tick(10);
    await group.settle();
    expect(lead.client.givenTasks).toHaveLength(1);
    lead.prompt();
    old.write({ type: "presence", status: "idle" });
    expect((await wait(lead, { to: "old" })).text).toMatch(/^\*\*old\*\*.* idle · \d+s/);
    old.write({ type: "presence", holdup: "failed: 402" });
    expect((await wait(lead, { to: "*" })).text).toMatch(/^E_TARGET_UNABLE: .*failed: "402"/);
    lead.end();
    await write("report");
    await group.settle();
    expect(lead.client.givenTasks).toEqual([]);

    await lead.client.call("send", {
      to: "old",
      worksFor: [],
      message: { id: "t2", timestamp: 0, content: { text: "" } },
    });
    await old.hangUp();
    core.tick(6);
    expect((await heardBy(group, lead))[1]).toMatch(/Your task t2 .* it has left/);
    expect(old.frames.map(({ type }) => type)).not.toContain("tasks");
  }));

describe("wait", () => {
  async function giveTwo(group, more) {
    const { lead, worker, helper } = group;
    lead.prompt();
    // In one step, as models do.
    const sending = [wait(lead, more), send(lead, "worker", "first"), send(lead, "helper", "second")];
    const call = track(sending[0]);
    await Promise.all(sending.slice(1));
    await until(() => lead.client.profile.state.kind === "waiting");
    for (const agent of [worker, helper]) agent.wake();
    await group.settle();
    return call;
  }

  test("ends at a quiet ending only when nothing else is open", () =>
    play(async (group) => {
      const call = await giveTwo(group);
      expect(group.lead.client.profile.holdup).toBe("waiting on worker, helper");
      group.worker.end();
      await group.settle();
      expect(call.result).toBeUndefined();
      group.helper.end();
      await group.settle();
      expect(call.result.text).toMatch(
        /^No task of yours is open now[\s\S]*first.*without doing any[\s\S]*second.*without doing any/,
      );
    }));

  test('for "*" gathers reports, notices and other mail into one result', () =>
    play(async (group) => {
      const { lead, worker, helper } = group;
      const call = await giveTwo(group, { to: "*" });
      worker.conversation.worked();
      worker.end();
      await send(helper, "lead", "a-report");
      await group.settle();
      expect(call.result).toBeUndefined();
      helper.end();
      await group.settle();
      expect(call.result.text).toMatch(/^No task of yours[\s\S]*without a report[\s\S]*a-report/);
      expect([lead.gap().batch, (await wait(lead, { to: "*" })).text]).toEqual([[], "No task of yours is open now."]);
    }));

  test.for([
    [
      "a failure",
      ({ worker }) => worker.end("failed"),
      /^A notice about a task has come, which ended the wait[\s\S]*Not finished:\n• worker.*paused.*\n• helper/,
    ],
    ["an ask", ({ worker }) => void worker.call({ action: "ask", to: "lead", message: "?" }), /^Another session is/],
    ["its user", ({ lead }) => lead.type(), /^Your user has written/],
  ])('for "*" is interrupted by %s', ([, act, shown]) =>
    play(async (group) => {
      const call = await giveTwo(group, { to: "*" });
      act(group);
      expect((await until(() => call.result)).text).toMatch(shown);
    }),
  );

  test('for "*" does not sit on the reports of workers that now wait for more', () =>
    play(async (group) => {
      const call = await giveTwo(group, { to: "*" });
      for (const agent of [group.worker, group.helper]) {
        await send(agent, "lead", `from-${agent.name}`);
      }
      // Each is told that the other end waits too, and waits again.
      const waitOn = async (agent, more) => (await wait(agent, more)).code === "E_TARGET_UNABLE" && wait(agent, more);
      void Promise.all([waitOn(group.worker), waitOn(group.helper, { to: "lead" })]);
      const { text } = await until(() => call.result);
      expect(text).toMatch(/^worker cannot make progress on your task: it is waiting for mail/m);
      expect(text).toMatch(/Write to whoever waits for you[\s\S]*from-worker[\s\S]*from-helper/);
      group.lead.gap();
      // It has been told of these causes, so they do not end its next wait.
      expect((await wait(group.lead, { timeoutMs: 200 })).code).toBe("E_TIMEOUT");
    }));

  test("for one session passes over the others' mail, and ends when that one writes", () =>
    play(async (group) => {
      const call = await giveTwo(group, { to: "worker" });
      await send(group.helper, "lead", "from-helper");
      await group.settle();
      expect(call.result).toBeUndefined();
      await send(group.worker, "lead", "from-worker");
      expect((await until(() => call.result)).text).toMatch(/from-helper[\s\S]*from-worker/);
    }));

  test("for one session ends when that one is idle, and fails if it has failed or left", () =>
    play(async (group, core) => {
      const { lead, worker } = group;
      worker.prompt();
      await group.settle();
      const call = track(wait(lead, { to: "worker" }));
      await until(() => lead.client.profile.holdup === "waiting on worker");
      worker.conversation.said("my-words");
      worker.end();
      expect((await until(() => call.result)).text).toMatch(
        /^\*\*worker\*\*.*\nIts last words:\n<peer-text-\w+>\nmy-words/,
      );
      worker.prompt();
      worker.end();
      await group.settle();
      expect((await wait(lead, { to: "worker" })).text).not.toContain("my-words");
      for (const outcome of ["failed", "aborted"]) {
        worker.prompt();
        worker.end(outcome);
        await group.settle();
        expect((await wait(lead, { to: "worker" })).code).toBe("E_TARGET_UNABLE");
      }
      await worker.kill();
      await group.settle();
      core.tick(5);
      expect((await wait(lead, { to: "worker" })).code).toBe("E_TARGET_DISCONNECTED");
    }));

  test("says who is still at what when time runs out", () =>
    play(async (group) => {
      group.worker.report({ run: "running", tool: "bash" });
      await send(group.lead, "worker", "first");
      expect((await wait(group.lead, { timeoutMs: 500 })).text).toMatch(
        /^E_TIMEOUT: Time ran out\.\nNot finished:\n• worker: working \(bash\) · \d+s so far · task \w{8} of yours · given \d+s ago · unread · "first"$/,
      );
    }));

  test("is told once of a worker that is stopped before it has read its task", () =>
    play(async (group) => {
      group.worker.prompt();
      await send(group.lead, "worker");
      group.worker.end("aborted");
      await group.settle();
      expect((await wait(group.lead)).text).toMatch(
        /^E_TARGET_UNABLE: worker cannot make progress on your task: it is stopped/,
      );
      expect((await wait(group.lead, { timeoutMs: 50 })).code).toBe("E_TIMEOUT");
    }));
});

test("a model may peek in its project, or at a session that has its task", () =>
  play(async (group, core) => {
    const { lead, worker } = group;
    const peek = (to) => lead.call({ action: "peek", to });
    worker.conversation.said("my-words");
    const session = { name: "far", cwd: "/blog", model: "m", pid: 1, startedAt: 0, lastActivity: 0, isAgent: true };
    const stranger = await core.join("far", { session });
    await stranger.request("last_words", { text: "private-words" });
    expect([(await peek("worker")).text.includes("my-words"), (await peek("far")).code]).toEqual([
      true,
      "E_NOT_ALLOWED",
    ]);
    await lead.client.call("send", {
      to: "far",
      worksFor: [],
      message: { id: "t", timestamp: 0, content: { text: "" } },
    });
    expect((await peek("far")).text).toMatch(/task t of yours[\s\S]*private-words/);
  }));

test("after 50 wakes with no word from a person, one person is told once, and a word starts the count again", () =>
  play(async (group) => {
    const { lead, worker } = group;
    const rounds = async (count) => {
      for (let round = 0; round < count; round++) {
        const [from, to] = round % 2 ? [worker, lead] : [lead, worker];
        from.conversation.worked();
        await send(from, to.name);
        from.end();
        await group.settle();
        expect(to.wake()).toBeDefined();
      }
      return lead.warnings.length + worker.warnings.length;
    };
    expect([await rounds(48), await rounds(2), await rounds(60)]).toEqual([0, 1, 1]);
    lead.conversation.userSpoke();
    expect([await rounds(48), await rounds(4)]).toEqual([1, 2]);
  }));
