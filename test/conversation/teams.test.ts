// Random teams, with chains of tasks and kills, played one step at a time.
import fc from "fast-check";
import { expect, test } from "vitest";
import { withGroup } from "../support/agents.ts";

const NAMES = ["a", "b", "c", "d"];
const MOST_RUNS = 600;
/** Work and a person's word begin new threads, so the loop guard can end only an exchange that has run out of them. */
const MOST_WORK = 12;
const MOST_TASKS = 16;

/** What a model does in one run. `delegates` are offsets from its own place in the team. */
const plan = (reports, outcomes) =>
  fc.record({
    speaksFirst: fc.boolean(),
    asks: fc.boolean(),
    works: fc.boolean(),
    delegates: fc.array(fc.integer({ min: 1, max: 3 }), { maxLength: 2 }),
    reports,
    outcome: fc.constantFrom(...outcomes),
  });
const anyPlan = plan(fc.boolean(), ["finished", "finished", "finished", "failed", "aborted", "limited"]);
const properPlan = plan(fc.constant(true), ["finished"]);
/** Which members give each message its kind: all, none, or some. */
const declarers = fc.oneof(fc.constant(NAMES), fc.constant([]), fc.subarray(NAMES));
const move = (faults) =>
  fc.record({
    who: fc.nat(3),
    fault: fc.oneof({ weight: 8, arbitrary: fc.constant("none") }, fc.constantFrom(...faults)),
  });

class Team {
  /** By a task's id: whether a result has named it, and the notices of its ending and of its pauses. */
  tasks = new Map();
  runs = 0;
  work = 0;
  /** Once the team is being drained, runs no longer fail, or its paused tasks would never end. */
  isDraining = false;

  constructor(group, core, plans, declaring) {
    Object.assign(this, { group, core, plans, declaring });
  }

  /** One run: it stops after each step, so that other things can happen meanwhile. */
  async *run(agent, batch) {
    const { speaksFirst, asks, works, delegates, reports, outcome } = this.plans[this.runs++ % this.plans.length];
    const leads = () => new Set(agent.client.heldTasks.filter(({ isRead }) => isRead).map(({ from }) => from.id));
    const hear = async (mail) => {
      for (const { message } of mail) {
        for (const id of message.ending?.tasks ?? []) this.tasks.get(id).notices.push(message.id);
        for (const id of message.paused?.tasks ?? []) this.tasks.get(id).pauses++;
        for (const id of message.resultOf ?? []) this.tasks.get(id).hasResult = true;
        if (message.expectsReply) await agent.call({ action: "reply", replyTo: message.id, message: "Yes." });
      }
      await this.group.settle();
    };
    const send = async (to, kind) => {
      const isToLead = leads().has(to);
      const declared = this.declaring.includes(agent.name) ? kind : undefined;
      const { messageId } = (await agent.call({ action: "send", to, kind: declared, message: kind })).details;
      if (!agent.client.givenTasks.some(({ id }) => id === messageId)) return;
      expect([isToLead, kind], "a worker has made a worker of its lead").not.toEqual([
        true,
        expect.stringMatching(/result|info/),
      ]);
      this.tasks.set(messageId, { notices: [], pauses: 0 });
    };
    await hear(batch);
    const isFresh = batch.some(({ message }) => message.task);
    for (const lead of speaksFirst && isFresh ? leads() : []) await send(lead, "info");
    for (const lead of asks && isFresh ? leads() : [])
      agent.client.ask({ to: lead }, { content: { text: "Sure?" } }).then(
        ({ key }) => agent.client.markRead(key),
        () => undefined,
      );
    if (works && this.work++ < MOST_WORK) agent.conversation.worked();
    yield;
    await hear(agent.gap().batch);
    // Work and results begin new threads, so only so much is passed on.
    for (const offset of this.tasks.size < MOST_TASKS ? delegates : [])
      await send(NAMES[(NAMES.indexOf(agent.name) + offset) % 4], "task");
    yield;
    for (const lead of reports ? leads() : []) await send(lead, "result");
    agent.end(this.isDraining ? "finished" : outcome);
  }

  /** Moves one agent on. False if it had nothing to do. */
  async step(name, isPrompted) {
    const agent = this.group[name];
    if (agent.isDead) return false;
    const start = agent.run ? undefined : isPrompted ? agent.prompt() : agent.wake();
    agent.run ??= start && this.run(agent, start.batch);
    if (!agent.run) return false;
    if ((await agent.run.next()).done) agent.run = undefined;
    await this.group.settle();
    return true;
  }

  async inflict(fault, name) {
    const { group, core } = this;
    if (fault === "broker") core.crash();
    if (fault === "compaction") core.compact();
    if (fault === "time") core.tick(6);
    if (fault === "kill" || fault === "restart") await group[name].kill();
    if (fault === "restart") group.restart(name);
    await group.settle();
  }

  /** Brings everyone back, and runs until nobody has anything to do. Then each reads what is left. */
  async drain() {
    for (const { name, isDead } of this.group.all) if (isDead) this.group.restart(name);
    await this.group.settle();
    this.isDraining = true;
    const openTasks = () => this.group.all.flatMap(({ client }) => client.tasks).length;
    for (let isBusy = true; isBusy && this.runs < MOST_RUNS; ) {
      // One ending can lead to the next, all the way up a chain.
      const before = openTasks();
      await this.group.settle();
      isBusy = openTasks() !== before;
      for (const { name, conversation } of this.group.all) {
        conversation.inbox.resume();
        // A person tells a worker with a paused task to continue.
        isBusy = (await this.step(name, conversation.tasks.paused.length > 0)) || isBusy;
      }
    }
    for (const agent of this.group.all) await this.run(agent, agent.prompt().batch).next();
  }
}

function playOut(plans, declaring, moves, check) {
  return withGroup(NAMES, { maxChatter: 3, replyHint: false }, async (group, core) => {
    const team = new Team(group, core, plans, declaring);
    await team.step("a", true);
    for (const { who, fault } of moves)
      await (fault === "none" ? team.step(NAMES[who]) : team.inflict(fault, NAMES[who]));
    await team.drain();
    expect(team.runs).toBeLessThan(MOST_RUNS);
    expect(group.all.flatMap(({ client }) => client.tasks)).toEqual([]);
    check([...team.tasks.values()]);
  });
}

test("each task has exactly one ending, and notices cause no endless exchange", async () => {
  const endings = { byReport: 0, byNotice: 0, afterPause: 0 };
  const moves = fc.array(move(["kill", "restart", "broker", "compaction", "time"]), { minLength: 10, maxLength: 60 });
  const run = (plans, declaring, played) =>
    playOut(plans, declaring, played, (tasks) => {
      for (const { notices, hasResult, pauses } of tasks) {
        endings.afterPause += Math.sign(pauses);
        expect(hasResult ? [0, 1] : [1]).toContain(notices.length);
        endings[notices.length > 0 ? "byNotice" : "byReport"]++;
      }
    });
  await fc.assert(fc.asyncProperty(fc.array(anyPlan, { minLength: 1, maxLength: 7 }), declarers, moves, run), {
    numRuns: 100,
  });
  expect(Math.min(...Object.values(endings))).toBeGreaterThan(50);
}, 300_000);

test("a team that always reports gets no notice, whatever happens to the broker", async () => {
  let count = 0;
  const moves = fc.array(move(["broker", "compaction", "time"]), { minLength: 10, maxLength: 60 });
  const run = (plans, declaring, played) =>
    playOut(plans, declaring, played, (tasks) => {
      count += tasks.length;
      expect(tasks.filter(({ notices, pauses }) => notices.length + pauses > 0).length).toBe(0);
    });
  await fc.assert(fc.asyncProperty(fc.array(properPlan, { minLength: 1, maxLength: 7 }), declarers, moves, run), {
    numRuns: 30,
  });
  expect(count).toBeGreaterThan(100);
});

test("a lead that retries a failing worker at every notice is stopped by the loop guard", () =>
  withGroup(["lead", "worker"], { maxChatter: 6 }, async (group) => {
    const { lead, worker } = group;
    let tries = 0;
    for (let woken = lead.prompt(); woken && tries < 100; woken = lead.wake()) {
      await lead.call({ action: "send", to: "worker", message: `Try ${++tries}.` });
      lead.end();
      if (worker.wake()) worker.end("failed");
      await group.settle();
    }
    expect(tries).toBe(5);
  }));
