import { readFileSync } from "node:fs";
import { join } from "node:path";
import { afterEach, describe, expect, test, vi } from "vitest";
import { Agent } from "../support/agent.ts";
import { withGroup } from "../support/agents.ts";

const [MINUTE, HOUR, DAY] = [60_000, 3_600_000, 86_400_000];
const play = (script, config = {}) => withGroup(["lead", "worker", "other"], config, script);
const send = (agent, to, kind, message = "Do it.", more) => agent.call({ action: "send", to, kind, message, ...more });
const give = async (group, message) => (await send(group.lead, "worker", "task", message)).details.messageId;
const outcomeOf = ({ lead }, messageId) => lead.client.call("task", { messageId });

describe("kind", () => {
  test("a result ends the task that it names, or else all of that lead's that were read, and both sides are told so", () =>
    play(async (group) => {
      const { lead, worker, other } = group;
      const ids = [await give(group), await give(group), await give(group)];
      await send(other, "worker", "task");
      const short = ids.map((id) => id.slice(-8));
      expect(worker.wake().text).toContain(
        `task ${short[0]}\nThis is a task for you. When it is done: intercom({ action: "reply", kind: "result", replyTo: "${short[0]}"`,
      );
      const unread = await give(group);
      const first = await worker.call({ action: "reply", kind: "result", replyTo: short[1], message: "One." });
      expect(first.text).toContain(`It is the result of task ${short[1]}, which is now done.`);
      expect((await send(worker, "lead", "result")).text).toContain(`result of tasks ${short[0]}, ${short[2]},`);
      expect(lead.client.givenTasks.map(({ id }) => id)).toEqual([unread]);
      expect(other.client.givenTasks).toHaveLength(1);
      expect(lead.wake().text).toContain(`This is the result of your task ${short[1]}, which has ended.`);
      expect(await outcomeOf(group, ids[1])).toMatchObject({ outcome: "done", resultId: first.details.messageId });
    }));

  test("a result after its task has ended is that task's late result, and one with no task is only mail", () =>
    play(async (group) => {
      const { lead, worker } = group;
      expect((await send(worker, "other", "result")).text).toContain("It ended no task");
      const id = await give(group);
      worker.wake();
      worker.end();
      await group.settle();
      expect(lead.wake().text).toContain("finished without a report");
      await send(worker, "lead", "result");
      expect(lead.gap().text).toContain(`This is the late result of your task ${id.slice(-8)}`);
      expect(worker.client.tasks).toEqual([]);
    }));

  test("a late result for an older task leaves the newer one's to come", () =>
    play(async (group, core) => {
      const { lead, worker } = group;
      const ids = [];
      for (const _ of [1, 2]) {
        ids.push((await give(group)).slice(-8));
        worker.wake();
        worker.end();
        await group.settle();
        core.tick(1);
      }
      worker.prompt();
      await worker.call({ action: "reply", kind: "result", replyTo: ids[0], message: "First." });
      await send(worker, "lead", undefined, "Second.");
      expect(lead.wake().text).toContain(`This is the late result of your task ${ids[1]}`);
    }));

  test("a task to the project is one for each, and info or a reply to info is none", () =>
    play(async (group) => {
      const { lead, worker } = group;
      const { messageId: replyTo } = (await send(lead, "worker", "info")).details;
      worker.wake();
      await worker.call({ action: "reply", replyTo, message: "Noted." });
      expect([lead.client.tasks, worker.client.tasks]).toEqual([[], []]);
      expect((await send(lead, "@project", "task")).text.match(/It is a task/g)).toHaveLength(2);
      expect(lead.client.givenTasks.map(({ to }) => to.id).sort()).toEqual(["other", "worker"]);
    }));

  test("an answer to an ask is no result, so a worker that asks and then finishes in plain text is heard of", () =>
    play(async (group) => {
      const { lead, worker } = group;
      await give(group);
      worker.wake();
      const asking = worker.call({ action: "ask", to: "lead", message: "Which port?" });
      await group.settle();
      lead.wake();
      await lead.call({ action: "reply", message: "8080" });
      lead.end();
      await asking;
      worker.conversation.said(`${"x".repeat(5000)} the-end`);
      worker.end();
      await group.settle();
      const { text } = lead.wake();
      const [, messageId] = /are cut. For all of them, use action "status" with messageId "(\w{8})"/.exec(text);
      expect([
        text.includes("the-end"),
        (await lead.call({ action: "status", messageId })).text.includes("the-end"),
      ]).toEqual([false, true]);
    }));
});

test("whoever inherits a session's mail inherits its tasks, given and held, and pending lists both", () =>
  play(async (group, core) => {
    const id = await give(group, "the-brief");
    group.worker.wake();
    await group.settle();
    await Promise.all([group.lead.kill(), group.worker.kill()]);
    await group.settle();
    core.tick(6);
    const heirs = ["lead", "worker"].map((name) => new Agent(core, name, {}, new Set(), `${name}-2`));
    group.all.push(...heirs);
    const [lead, worker] = heirs;
    await group.settle();
    core.compact();
    core.crash();
    await group.settle();
    expect((await lead.call({ action: "pending" })).text).toMatch(
      /Your open tasks:\*\*\n.* to worker .*paused · "the-brief"/,
    );
    expect((await worker.call({ action: "pending" })).text).toMatch(
      /Tasks that you hold:\*\*\n.* from lead .*"the-brief"/,
    );
    expect(worker.prompt().text).toContain("You still hold task");
    expect((await worker.call({ action: "status", messageId: id.slice(-8) })).text).toContain("the-brief");
    await worker.call({ action: "reply", kind: "result", message: "a-result" });
    await group.settle();
    expect([lead.wake().text.includes("a-result"), lead.client.tasks]).toEqual([true, []]);
  }));

test("two sessions that hold each other's tasks, and keep failing, come to rest", () =>
  play(async (group) => {
    const { lead, worker } = group;
    await give(group);
    await send(worker, "lead", "task");
    let runs = 0;
    for (let before = -1; runs > before && runs < 100; ) {
      before = runs;
      for (const agent of [worker, lead]) {
        if (!agent.wake()) continue;
        runs++;
        await group.settle();
        agent.end("failed");
        await group.settle();
      }
    }
    expect(runs).toBeLessThanOrEqual(12);
    expect(lead.client.tasks).toHaveLength(2);
  }));

test("a paused task stays paused through a restart, whatever quiet notice its worker has yet to read", () =>
  play(async (group, core) => {
    const { lead, worker, other } = group;
    await give(group);
    worker.wake();
    await send(worker, "other", undefined, "thanks");
    worker.end("failed");
    other.wake();
    other.end();
    await group.settle();
    await worker.kill();
    await group.settle();
    group.all.push(new Agent(core, "worker", {}, new Set(), worker.client.id));
    await group.settle();
    expect(lead.client.givenTasks).toMatchObject([{ isPaused: true }]);
  }));

test("a result waits 7 days for its lead, a paused task expires after 7, and what became of each outlasts a restart", () =>
  play(async (group, core) => {
    const [done, paused] = [await give(group), await give(group)];
    group.worker.wake();
    await group.lead.kill();
    await group.worker.call({ action: "reply", kind: "result", replyTo: done, message: "a-result" });
    group.worker.end("aborted");
    await group.settle();
    core.clock.advance(6 * DAY);
    const lead = group.restart("lead");
    await group.settle();
    expect(lead.wake().text).toContain("a-result");
    core.compact();
    core.crash();
    await group.settle();
    expect([(await outcomeOf(group, done)).outcome, await outcomeOf(group, paused)]).toEqual(["done", null]);
    core.clock.advance(DAY + 2 * MINUTE);
    await group.settle();
    expect(lead.gap().text).toContain("paused for 7 days, and has expired");
    expect([await outcomeOf(group, done), (await outcomeOf(group, paused)).outcome]).toEqual([null, "expired"]);
    expect([group.worker.client.tasks, group.worker.prompt().text]).toEqual([[], ""]);
  }));

test("open tasks are limited, a change sends only the change, and a worker that leaves with 1,000 costs one notice", () =>
  play(async (group, core) => {
    const { lead, other } = group;
    const session = {
      name: "raw",
      cwd: "/",
      model: "m",
      pid: 1,
      startedAt: 0,
      lastActivity: 0,
      isAgent: true,
      isResting: false,
      knowsPauses: true,
    };
    const raw = await core.join("raw", { session, features: ["mailbox-v1", "tasks-v1", "tasks-v2"] });
    const task = ({ client }, to) =>
      client.call("send", {
        to,
        message: { id: crypto.randomUUID(), timestamp: 0, kind: "task", content: { text: "" } },
      });
    await Promise.all(Array.from({ length: 1000 }, () => task(lead, "raw")));
    await expect(task(lead, "worker")).rejects.toThrow(/This session has given 1000 tasks/);
    await expect(task(other, "raw")).rejects.toMatchObject({
      code: "E_TOO_MANY_TASKS",
      message: expect.stringMatching(/^raw holds/),
    });
    await raw.request("list", {});
    expect(raw.frames.flatMap(({ changed, tasks }) => changed ?? tasks ?? [])).toHaveLength(1000);

    await raw.hangUp();
    const { append } = core.store;
    const refused = vi.spyOn(core.store, "append").mockImplementation(() => {
      throw Object.assign(new Error("The disk is full."), { code: "E_STORAGE" });
    });
    for (let second = 0; second < 12; second++) await Promise.all([core.tick(1), group.settle()]);
    expect(refused.mock.calls.length).toBeLessThan(5);
    refused.mockImplementation(append);
    core.tick(6);
    await group.settle();
    expect(lead.wake().batch).toMatchObject([{ message: { paused: { tasks: { length: 1000 } } } }]);
  }));

test("a journal has the version that older releases decline for as long as it knows of a task", () =>
  play(async (group, core) => {
    const version = () => JSON.parse(readFileSync(join(core.dir, "journal.jsonl"), "utf8").split("\n")[0]).version;
    await send(group.lead, "worker", "info");
    expect(version()).toBe(1);
    await give(group);
    expect(version()).toBe(3);
    group.worker.wake();
    await send(group.worker, "lead", "result");
    core.compact();
    expect(version()).toBe(3);
    group.lead.wake();
    for (const agent of [group.lead, group.worker]) agent.end();
    await group.settle();
    core.clock.advance(8 * DAY);
    await group.settle();
    core.clock.advance(MINUTE);
    await group.settle();
    core.compact();
    expect(version()).toBe(1);
  }));

describe("after a usage limit", () => {
  afterEach(() => vi.useRealTimers());

  async function meetLimit(group, resetsInMs) {
    const id = await give(group);
    group.worker.wake();
    await group.settle();
    vi.useFakeTimers({ toFake: ["setTimeout", "clearTimeout", "Date"] });
    group.worker.end("limited", resetsInMs);
    await group.settle();
    return id;
  }

  test("a worker tries just after the stated time, or every 30 minutes, for 12 hours, and its lead is woken twice in all", () =>
    play(async (group) => {
      const { lead, worker } = group;
      await meetLimit(group, MINUTE);
      const began = Date.now();
      expect(lead.wake().text).toContain("It will go on by itself");
      lead.end();
      const gaps = [];
      for (let { state } = worker.client.profile; state.kind === "held-up"; { state } = worker.client.profile) {
        gaps.push(state.until - Date.now());
        vi.advanceTimersByTime(gaps.at(-1) - 1);
        expect([worker.wake(), lead.wake()]).toEqual([undefined, undefined]);
        vi.advanceTimersByTime(1);
        expect(worker.wake().text).toContain("Go on where you left off");
        await group.settle();
        worker.end("limited", 5 * HOUR);
        await group.settle();
      }
      expect([gaps[0], new Set(gaps.slice(1, -1)), Date.now() - began]).toEqual([
        MINUTE + 3000,
        new Set([30 * MINUTE]),
        12 * HOUR,
      ]);
      expect(lead.wake().text).toMatch(/it has failed: "Slow down". It will not go on by itself/);
    }));

  test.for(["stop", "cancel"])("a %s calls the next try off", (how) =>
    play(async (group) => {
      const messageId = await meetLimit(group, MINUTE);
      if (how === "stop") group.worker.conversation.stopTrying();
      else await group.lead.call({ action: "cancel", messageId });
      await group.settle();
      expect(group.worker.client.profile.state.kind).not.toBe("held-up");
      vi.advanceTimersByTime(HOUR);
      expect(group.worker.prompt().text).not.toContain("Go on where");
    }),
  );

  test("a lead that was told of the next try is told of the stop that calls it off", () =>
    play(async (group) => {
      await meetLimit(group, MINUTE);
      group.lead.wake();
      group.lead.end();
      group.worker.conversation.stopTrying();
      await group.settle();
      expect(group.lead.prompt().text).toContain("its person has stopped it");
    }));

  test("a lead that was woken by a task's news tries again too, but a session with no part in a task does not", () =>
    play(async (group) => {
      const { lead, other } = group;
      await meetLimit(group, MINUTE);
      lead.wake();
      other.prompt();
      for (const agent of [lead, other]) agent.end("limited");
      expect([lead, other].map(({ client }) => client.profile.state.kind)).toEqual(["held-up", "failed"]);
    }));

  test("retryAfterLimit turns that off", () =>
    play(
      async (group) => {
        await meetLimit(group, MINUTE);
        expect(group.lead.wake().text).toContain("It will not go on by itself");
      },
      { retryAfterLimit: false },
    ));
});
