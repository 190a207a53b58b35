import fc from "fast-check";
import { expect, test } from "vitest";
import { withGroup } from "../support/agents.ts";

const NAMES = ["a", "b", "c", "d"];

/**
 * Runs every agent until none has anything to do. `think` is the model: it is given what is new to it, and returns
 * the tool calls of one step, or none to end its run. Returns how many model calls were made.
 */
async function converse(group, think, { most, delays = [0] }) {
  let calls = 0;
  let running = 0;
  async function run(agent, news) {
    running++;
    while (news !== undefined && calls < most) {
      for (let turns = delays[calls++ % delays.length]; turns > 0; turns--) await new Promise(setImmediate);
      const step = think(agent, news);
      if (step.includes("work")) agent.conversation.worked();
      const results = await Promise.all(step.filter((args) => args !== "work").map((args) => agent.call(args)));
      if (results.length > 0 && results.every(({ endsRun }) => endsRun)) break;
      const { text } = agent.gap(step.length > 0);
      news = step.length > 0 || text ? [...results.map((result) => result.text), text].join("\n") : undefined;
    }
    agent.end();
    agent.isRunning = false;
    running--;
  }
  const start = (agent, news) => {
    agent.isRunning = true;
    return run(agent, news);
  };
  const runs = [start(group.all[0], `Begin.${group.all[0].prompt().text}`)];
  for (let idle = 0; idle < 2 && calls < most; idle = running > 0 ? 0 : idle + 1) {
    await group.settle();
    for (const agent of group.all.filter(({ isRunning }) => !isRunning)) {
      const woken = agent.wake();
      if (woken) runs.push(start(agent, woken.text));
      // Whoever asked an agent that will not answer would wait for the timeout.
      else
        for (const { from, message } of agent.client.openAsks.values())
          group[from.id].client.pendingAsks.cancel(message.id, "");
    }
  }
  if (calls < most) await Promise.all(runs);
  return calls;
}

const say = (action, to) => ({ action, to, message: "thanks" });
const hasMail = (news) => /\*\*(From [a-d]|Reply from)/.test(news);
const delays = fc.array(fc.nat(12), { minLength: 1, maxLength: 7 });
const move = fc.oneof(
  fc.record({ action: fc.constantFrom("send", "ask"), to: fc.constantFrom(...NAMES, "*") }),
  fc.constant({ action: "reply" }),
);
const habit = fc.array(fc.array(move, { minLength: 1, maxLength: 3 }), { minLength: 1, maxLength: 3 });

test("any group of agents that always answer falls silent within the stated bound", async () => {
  let stopped = 0;
  const habits = fc.array(habit, { minLength: 2, maxLength: 4 });
  const run = (plans, maxChatter, pauses) =>
    withGroup(NAMES.slice(0, plans.length), { maxChatter }, async (group) => {
      const size = plans.length;
      const wakers = new Set();
      let [steps, hasBegun] = [0, false];
      const think = (agent, news) => {
        // The user's run only opens the exchange. Everything after that is the agents' own.
        if (agent.name === "a" && !hasBegun) {
          if (news.startsWith("Begin.")) return [say("send", "*")];
          hasBegun = true;
          return [];
        }
        if (!hasMail(news)) return [];
        const plan = plans[NAMES.indexOf(agent.name)];
        agent.steps = (agent.steps ?? 0) + 1;
        agent.step = ++steps;
        return plan[agent.steps % plan.length].map((args) => ({ ...args, message: `${agent.name}-${agent.step}` }));
      };
      const most = 3000;
      expect(await converse(group, think, { most, delays: pauses })).toBeLessThan(most);

      for (const { client } of group.all) {
        for (const { message } of await client.call("history", { limit: 10_000 })) {
          const wakes = !message.muted && message.question === undefined && /^\w-/.test(message.content.text);
          if (wakes) wakers.add(message.content.text);
          if (message.muted) stopped++;
        }
      }
      expect(wakers.size).toBeLessThanOrEqual(size * (size - 1) * maxChatter);
    });
  await fc.assert(fc.asyncProperty(habits, fc.integer({ min: 1, max: 6 }), delays, run), { numRuns: 80 });
  expect(stopped).toBeGreaterThan(100);
});

test("agents that use a tool between messages are never stopped, whatever they send", async () => {
  const run = (plans, pauses) =>
    withGroup(NAMES.slice(0, 3), { maxChatter: 1 }, async (group) => {
      let [tasks, told] = [0, ""];
      const think = (agent, news) => {
        told += news;
        if (tasks >= 25 || !(hasMail(news) || news.startsWith("Begin."))) return [];
        const next = NAMES[(NAMES.indexOf(agent.name) + 1) % 3];
        return ["work", ...plans[tasks++ % plans.length], say("send", next)].map((args) =>
          args === "work" ? args : { message: "result", ...args },
        );
      };
      await converse(group, think, { most: 3000, delays: pauses });
      expect([tasks, told.includes("Loop guard")]).toEqual([25, false]);
    });
  await fc.assert(fc.asyncProperty(habit, delays, run), { numRuns: 25 });
});

test.for(["ask", "send and wait"])("a run that the user started can %s without end", (how) =>
  withGroup(["a", "b"], { maxChatter: 2 }, async (group) => {
    let [rounds, told] = [0, ""];
    const think = (agent, news) => {
      told += news;
      if (agent.name === "b") return hasMail(news) ? [say("reply")] : [];
      if (++rounds > 20) return [];
      return how === "ask" ? [say("ask", "b")] : [say("send", "b"), { action: "wait" }];
    };
    await converse(group, think, { most: 500 });
    expect([rounds, told.includes("Loop guard")]).toEqual([21, false]);
  }),
);

test('asking "anything else?" of an agent that replies and sends "all done" stops at maxChatter', async () => {
  const run = (pauses, together) =>
    withGroup(["a", "b"], { maxChatter: 6 }, async (group) => {
      let asks = 0;
      const done = { action: "send", to: "a", message: "all done" };
      const think = (agent, news) => {
        if (agent.name === "a")
          return /Begin|all done/.test(news) ? [{ action: "ask", to: "b", message: `anything else? ${++asks}` }] : [];
        if (news.includes("waiting for your answer")) return together ? [say("reply"), done] : [say("reply")];
        return !together && news.startsWith("Reply sent") ? [done] : [];
      };
      await converse(group, think, { most: 500, delays: pauses });
      expect(asks).toBeGreaterThan(1);
      expect(asks).toBeLessThanOrEqual(7);
    });
  await fc.assert(fc.asyncProperty(delays, fc.boolean(), run), { numRuns: 30 });
});

test("four agents that acknowledge a broadcast with a broadcast make at most 14 model calls", async () => {
  const run = (pauses) =>
    withGroup(NAMES, {}, async (group) => {
      const think = (_, news) => (hasMail(news) || news.startsWith("Begin.") ? [say("send", "*")] : []);
      expect(await converse(group, think, { most: 500, delays: pauses })).toBeLessThanOrEqual(14);
    });
  await fc.assert(fc.asyncProperty(delays, run), { numRuns: 30 });
});

test.for(["send", "ask"])(
  "a woken model that will %s after every result is stopped, and then its run is ended",
  (action) =>
    withGroup(["a", "b"], { maxChatter: 3 }, async (group) => {
      const told = [];
      const think = (agent, news) => {
        if (agent.name === "b") return told.push(news) && [say(action, "a")];
        if (news.startsWith("Begin.")) return [say("send", "b")];
        return news.includes("waiting for your answer") ? [say("reply")] : [];
      };
      await converse(group, think, { most: 500, delays: [5] });
      expect(told.length).toBeLessThanOrEqual(5);
      expect(told.at(-1)).toContain("Loop guard");
    }),
);

test("a planner with no tools hands out any number of tasks to workers who report", () =>
  withGroup(NAMES, { maxChatter: 2 }, async (group) => {
    let [tasks, told] = [0, ""];
    const think = (agent, news) => {
      told += news;
      if (agent.name !== "a") return hasMail(news) ? ["work", say("send", "a")] : [];
      const free = news.startsWith("Begin.")
        ? NAMES.slice(1)
        : [...news.matchAll(/\*\*From (\w)\*/g)].map(([, name]) => name);
      return free.filter(() => tasks < 40 && ++tasks).map((to) => say("send", to));
    };
    await converse(group, think, { most: 1000, delays: [0, 3, 9] });
    expect([tasks, told.includes("Loop guard")]).toEqual([40, false]);
  }));

test.for([
  ["a", { hops: 10, thread: "chatter" }],
  ["*", { broadcast: 1 }],
])("a report of work to %s wakes, whatever has joined the run since that work", ([to, chatter]) =>
  withGroup(NAMES.slice(0, 3), {}, async ({ a, b, c }) => {
    await a.client.send({ to: "b" }, { content: { text: "task" } });
    b.wake();
    b.conversation.worked();
    await c.client.send({ to: "b" }, { content: { text: "thanks" }, ...chatter });
    b.gap();
    await b.call(say("send", to));
    expect(a.wake()?.batch).toHaveLength(1);
  }),
);
