import fc from "fast-check";
import { afterEach, beforeEach, expect, test, vi } from "vitest";
import { withGroup } from "../support/agents.ts";
import { until } from "../support/until.ts";

const NAMES = ["a", "b", "c", "d", "e"];
const [DIALOG_MS, JOB_MS] = [10_000, 300_000];

beforeEach(() => vi.useFakeTimers({ toFake: ["Date"] }));
afterEach(() => vi.useRealTimers());

/** Moves the agents' clock and the broker's together. */
function pass(core, ms) {
  vi.setSystemTime(Date.now() + ms);
  core.clock.advance(ms);
}

/** Only an `active` member makes moves. One that has `delegated` has ended its run, and awaits those that it gave tasks. */
const member = fc.record({
  role: fc.oneof(
    { weight: 6, arbitrary: fc.constant("active") },
    fc.constantFrom("delegated", "delegated", "stopped", "unwakeable", "away"),
  ),
  tasksFor: fc.subarray(NAMES, { maxLength: 3 }),
});
const move = fc.record({
  who: fc.constantFrom(...NAMES),
  whom: fc.constantFrom(...NAMES),
  does: fc.constantFrom(
    "waitAll",
    "waitAll",
    "waitOne",
    "waitOne",
    "waitOne",
    "work",
    "dialog",
    "retry",
    "job",
    "11s",
    "5m",
  ),
});

/** A team on a real broker, and beside it a plain record of what each member is doing, which predicts the broker. */
class Team {
  doing = {};

  constructor(group, core) {
    Object.assign(this, { group, core });
  }

  /** Tasks go only to later members, so that none is taken for a report. */
  async setUp(members) {
    const { group, core } = this;
    for (const [index, { role }] of members.entries()) {
      const agent = group[NAMES[index]];
      this.doing[agent.name] = { kind: role === "active" ? "work" : role };
      agent.prompt();
      if (role === "stopped") agent.end("aborted");
      if (role === "unwakeable") agent.report({ run: "resting", noWake: { cause: "harness" } });
      if (role === "away") await agent.kill();
    }
    await group.settle();
    pass(core, 6000);
    for (const [index, { role, tasksFor }] of members.entries()) {
      const agent = group[NAMES[index]];
      if (role !== "active" && role !== "delegated") continue;
      agent.gap();
      for (const to of tasksFor.filter((name) => name > agent.name))
        await agent.call({ action: "send", to, message: "Do." });
      if (role === "delegated") agent.end();
      await group.settle();
    }
    // The end of one task can end another, all the way up a chain.
    for (const _ of NAMES) await group.settle();
    pass(core, 1000);
    for (const agent of group.all) if (this.doing[agent.name].kind === "work") agent.gap();
  }

  workersOf(name) {
    return this.group[name].client.givenTasks.map(({ to }) => to.id);
  }

  /** Whether `name` makes progress with no help from those `above` it. */
  makesProgress(name, above) {
    if (above.includes(name)) return false;
    const { kind, since, on } = this.doing[name];
    const anyOf = (names) => names.some((other) => this.makesProgress(other, [...above, name]));
    if (kind === "dialog") return Date.now() - since < DIALOG_MS;
    if (kind === "job") return Date.now() - since < JOB_MS;
    if (kind === "wait") return anyOf(on);
    return kind === "delegated" ? anyOf(this.workersOf(name)) : kind === "work" || kind === "retry";
  }

  async play({ who, whom, does }) {
    const agent = this.group[who];
    if (does === "11s" || does === "5m") return pass(this.core, does === "11s" ? DIALOG_MS + 1000 : JOB_MS);
    if (!["work", "dialog", "retry"].includes(this.doing[who].kind)) return;
    agent.report({ dialog: undefined, retry: undefined });
    this.doing[who] = { kind: "work" };
    if (does === "waitAll") return this.wait(agent, "*", this.workersOf(who));
    if (does === "waitOne") return whom !== who && !this.hasFinished(who, whom) && this.wait(agent, whom, [whom]);
    if (does === "job" && this.workersOf(who).length > 0) return;
    this.doing[who] = { kind: does, since: Date.now() };
    if (does === "dialog" || does === "retry") agent.report({ [does]: {} });
    if (does !== "job") return;
    agent.conversation.jobBegan("job", "npm test");
    agent.end();
  }

  /** A wait for all the work of such a member returns at once. */
  hasFinished(waiter, name) {
    const { kind } = this.doing[name];
    const hasMail = this.group[name].conversation.inbox.willWake;
    return !this.workersOf(waiter).includes(name) && (kind === "delegated" || (kind === "unwakeable" && !hasMail));
  }

  /** Every cause is made news to it again. That a cause ends only one wait has a test of its own. */
  wait(agent, to, on) {
    if (on.length === 0) return;
    agent.conversation.waits.told.clear();
    const doing = { kind: "wait", on };
    this.doing[agent.name] = doing;
    void agent.call({ action: "wait", to }).then((result) => Object.assign(doing, { result }));
    return until(() => doing.result || agent.client.profile.state.kind === "waiting", undefined, 0);
  }
}

test("a wait is given up if, and only if, nothing that it waits for can make progress", async () => {
  const seen = { givenUp: 0, goesOn: 0, throughOthers: 0 };
  const run = (members, moves) =>
    withGroup(NAMES, { maxChatter: 0, taskNotices: "quiet" }, async (group, core) => {
      const team = new Team(group, core);
      await team.setUp(members);
      for (const each of moves) {
        await team.play(each);
        await group.settle();
        const waits = Object.entries(team.doing).filter(([, { kind }]) => kind === "wait");
        const expected = waits.map(([name, { on }]) => [name, !on.some((other) => team.makesProgress(other, [name]))]);
        expect(waits.map(([name, { result }]) => [name, result !== undefined])).toEqual(expected);
        for (const [name, { result }] of waits) {
          seen[result ? "givenUp" : "goesOn"]++;
          if (!result) continue;
          expect(result.code).toMatch(/^E_TARGET_(UNABLE|DISCONNECTED)$/);
          if (/is waiting for/.test(result.text)) seen.throughOthers++;
          team.doing[name] = { kind: "work" };
        }
      }
    });
  const members = fc.array(member, { minLength: NAMES.length, maxLength: NAMES.length });
  await fc.assert(fc.asyncProperty(members, fc.array(move, { minLength: 10, maxLength: 30 }), run), { numRuns: 80 });
  expect(Math.min(...Object.values(seen))).toBeGreaterThan(25);
});

const play = (script) => withGroup(["lead", "api", "web"], {}, script);
const wait = (agent, more) => agent.call({ action: "wait", ...more });

test("a cause ends one wait, and another once mail has passed or the cause is a new one", () =>
  play(async (group, core) => {
    const { lead, api } = group;
    const ends = async (timeoutMs) => (await wait(lead, { to: "api", timeoutMs })).code;
    const standAtDialog = async (title) => {
      api.report({ run: "running", dialog: { title } });
      await group.settle();
      pass(core, DIALOG_MS);
    };
    await standAtDialog("Run rm?");
    expect((await wait(lead, { to: "api" })).text).toMatch(
      /^E_TARGET_UNABLE: api cannot make progress: it needs its person: a dialog "Run rm\?"\./,
    );
    expect(await ends(100)).toBe("E_TIMEOUT");
    core.crash();
    await group.settle();
    expect(await ends(100)).toBe("E_TIMEOUT");
    await standAtDialog("Run git?");
    expect([await ends(), await ends(100)]).toEqual(["E_TARGET_UNABLE", "E_TIMEOUT"]);

    api.report({ dialog: undefined });
    for (let round = 0; round < 2; round++) {
      const waiting = wait(api);
      expect([await ends(), await ends(100)]).toEqual(["E_TARGET_UNABLE", "E_TIMEOUT"]);
      await lead.call({ action: "send", to: "api", message: "Hello?" });
      await waiting;
      api.gap();
    }
  }));

test("a job counts as making progress for five minutes, and one that was begun for earlier work not at all", () =>
  play(async (group, core) => {
    const { lead, api } = group;
    api.prompt();
    api.conversation.jobBegan("server", "npm run dev");
    api.end();
    await group.settle();
    const waiting = wait(lead, { to: "api" });
    await group.settle();
    pass(core, JOB_MS);
    expect((await waiting).text).toMatch(/held up by a background job "npm run dev".*may be a server/);

    await lead.call({ action: "send", to: "api", message: "Add paging." });
    api.wake();
    api.conversation.worked();
    api.end();
    await group.settle();
    expect([api.client.profile.state.kind, lead.client.givenTasks]).toEqual(["idle", []]);
  }));

test("the lead of a task whose job may never end is woken after five minutes, with the reason and the last words", () =>
  play(async (group, core) => {
    const { lead, api } = group;
    await lead.call({ action: "send", to: "api", message: "Start it." });
    api.wake();
    api.conversation.worked();
    api.conversation.jobBegan("server", "npm run dev");
    api.conversation.said("It is running.");
    api.end();
    await group.settle();
    expect(lead.wake()).toBeUndefined();
    pass(core, JOB_MS);
    await group.settle();
    expect(lead.wake().text).toMatch(/still open, but stuck: .*"npm run dev".*may be a server[\s\S]*It is running/);
  }));

test("an idle session has failed to answer, unless it has passed the question on", () =>
  play(async (group) => {
    const { lead, api, web } = group;
    api.conversation.harness.settings().config.replyHint = false;
    await api.call({ action: "send", to: "web", message: "Earlier work." });
    web.wake();
    const ask = async (timeoutMs, meanwhile) => {
      const asking = lead.call({ action: "ask", to: "api", message: "Port?", timeoutMs });
      await group.settle();
      api.wake();
      await meanwhile?.();
      api.end();
      return (await asking).text;
    };
    expect(await ask()).toMatch(/^E_TARGET_UNABLE: api cannot answer: it is idle, and has not answered/);
    expect(await ask(500, () => api.call({ action: "send", to: "web", message: "Find the port." }))).toMatch(
      /^E_ASK_TIMEOUT/,
    );
  }));

test("a wait is not given up between the end of a helper's task and the end of its lead's", () =>
  play(async (group) => {
    const { lead, api, web } = group;
    const send = (from, to) => from.call({ action: "send", to, message: "Here." });
    await send(lead, "api");
    api.wake();
    await send(api, "web");
    web.wake();
    await send(web, "api");
    api.gap();
    await send(api, "lead");
    api.end();
    lead.wake();
    const waiting = wait(lead, { to: "*" });
    await until(() => lead.client.profile.state.kind === "waiting");
    web.end();
    expect((await waiting).text).toBe("No task of yours is open now.");
  }));
