// Random teams, with chains of tasks and kills, played one step at a time.
import fc from "fast-check";
import { expect, test } from "vitest";
import { withGroup } from "../support/agents.ts";

const NAMES = ["a", "b", "c", "d"];
const MOST_RUNS = 600;
/** Work and a person's word begin new threads, so the loop guard can end only an exchange that has run out of them. */
const MOST_WORK = 12;

/** What a model does in one run. `delegates` are offsets from its own place in the team. */
const plan = (steps, endings) =>
  fc.record({
    works: fc.boolean(),
    delegates: fc.array(fc.integer({ min: 1, max: 3 }), { maxLength: 2 }),
    reports: steps,
    ending: fc.constantFrom(...endings),
  });
const anyPlan = plan(fc.boolean(), ["finished", "finished", "finished", "failed", "aborted"]);
const properPlan = plan(fc.constant(true), ["finished"]);
const move = (faults) =>
  fc.record({
    who: fc.nat(3),
    fault: fc.oneof({ weight: 8, arbitrary: fc.constant("none") }, fc.constantFrom(...faults)),
  });

class Team {
  /** By a task's id: its lead and worker, whether that one has reported, and the notices that named it. */
  tasks = new Map();
  runs = 0;
  work = 0;

  constructor(group, core, plans) {
    Object.assign(this, { group, core, plans });
  }

  /** One run: it stops after each step, so that other things can happen meanwhile. */
  async *run(agent, batch) {
    const { works, delegates, reports, ending } = this.plans[this.runs++ % this.plans.length];
    const hear = (mail) => {
      for (const { ending: told, message } of mail) {
        for (const id of told?.tasks ?? []) this.tasks.get(id).notices.push(message.id);
        if (message.task) this.tasks.get(message.id).isRead = true;
      }
    };
    const send = async (to, message) => {
      const { messageId } = (await agent.call({ action: "send", to, message })).details;
      if (agent.client.givenTasks.some(({ id }) => id === messageId)) {
        this.tasks.set(messageId, { lead: agent.name, worker: to, notices: [] });
      } else for (const task of this.held(agent)) task.hasReported ||= task.lead === to;
    };
    hear(batch);
    if (works && this.work++ < MOST_WORK) agent.conversation.worked();
    yield;
    hear(agent.gap().batch);
    for (const offset of delegates) await send(NAMES[(NAMES.indexOf(agent.name) + offset) % 4], "Do this.");
    yield;
    for (const lead of reports ? agent.conversation.tasks.leads : []) await send(lead, "Done.");
    agent.end(ending);
  }

  held({ name }) {
    return [...this.tasks.values()].filter(({ worker, isRead }) => worker === name && isRead);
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
    const openTasks = () => this.group.all.flatMap(({ client }) => client.tasks).length;
    for (let isBusy = true; isBusy && this.runs < MOST_RUNS; ) {
      // One ending can lead to the next, all the way up a chain.
      const before = openTasks();
      await this.group.settle();
      isBusy = openTasks() !== before;
      for (const { name, conversation } of this.group.all) {
        conversation.inbox.resume();
        isBusy = (await this.step(name)) || isBusy;
      }
    }
    for (const agent of this.group.all) await this.run(agent, agent.prompt().batch).next();
  }
}

function playOut(plans, moves, check) {
  return withGroup(NAMES, { maxChatter: 3, replyHint: false }, async (group, core) => {
    const team = new Team(group, core, plans);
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
  const endings = { byReport: 0, byNotice: 0 };
  const moves = fc.array(move(["kill", "restart", "broker", "compaction", "time"]), { minLength: 10, maxLength: 60 });
  const run = (plans, played) =>
    playOut(plans, played, (tasks) => {
      for (const { notices, hasReported } of tasks) {
        expect(hasReported ? [0, 1] : [1]).toContain(notices.length);
        endings[notices.length > 0 ? "byNotice" : "byReport"]++;
      }
    });
  await fc.assert(fc.asyncProperty(fc.array(anyPlan, { minLength: 1, maxLength: 7 }), moves, run), { numRuns: 60 });
  expect(Math.min(endings.byReport, endings.byNotice)).toBeGreaterThan(50);
});

test("a team that always reports gets no notice, whatever happens to the broker", async () => {
  let count = 0;
  const moves = fc.array(move(["broker", "compaction", "time"]), { minLength: 10, maxLength: 60 });
  const run = (plans, played) =>
    playOut(plans, played, (tasks) => {
      count += tasks.length;
      expect(tasks.flatMap(({ notices }) => notices)).toEqual([]);
    });
  await fc.assert(fc.asyncProperty(fc.array(properPlan, { minLength: 1, maxLength: 7 }), moves, run), { numRuns: 30 });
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
