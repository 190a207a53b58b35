import { existsSync } from "node:fs";
import { join } from "node:path";
import { describe, expect } from "vitest";
import { HOST_MODULES, NEW_PI, ROOT } from "../support/hosts.ts";
import { test } from "../support/test.ts";
import { until } from "../support/until.ts";

const TASK = { agent: "helper", task: "Name a colour." };

/** Installs both packages in the given order, with an agent called "helper" that has its own scripted model. */
async function setUp(world, version, order, config = {}, call = TASK, more = "") {
  const packages = [ROOT, join(HOST_MODULES, `pi-subagents-${version}`)];
  world.piSettings({ packages: order === "first" ? packages : packages.reverse() });
  world.file(join(world.agentDir, "extensions/subagent/config.json"), JSON.stringify(config));
  const helper = await world.model();
  world.file(
    join(world.agentDir, "agents/helper.md"),
    `---\nname: helper\ndescription: Helps\nmodel: scripted/${helper.id}\n${more}---\nYou help.\n`,
  );
  const parent = await world.pi(NEW_PI, "parent", { extensions: [], env: { TMPDIR: world.folder("tmp") } });
  const turn = await parent.prompt("Delegate.");
  expect(turn.tools).toEqual(expect.arrayContaining(["intercom", "subagent"]));
  turn.calls(["subagent", { async: false, ...call }]);
  return { parent, helper };
}

/** Counts messages, because 0.49's own tool result gives the output in two of its fields. */
async function expectOnce(parent, turn, role) {
  const carriers = ({ body }) => body.messages.filter(({ content }) => JSON.stringify(content).includes("ultramarine"));
  expect(carriers(turn)).toMatchObject([{ role }]);
  await parent.finish(turn);
  const later = await parent.prompt("Anything else?");
  expect([later.news, carriers(later).length]).toEqual(["Anything else?", 1]);
}

describe.each(["first", "last"])("loaded %s beside the real pi-subagents", (order) => {
  test.for([
    { version: "0.49", resultDelivery: false },
    { version: "0.49", resultDelivery: true },
    { version: "0.67", resultDelivery: false },
    { version: "0.88", resultDelivery: false },
  ])(
    "$version with resultDelivery $resultDelivery: a result reaches the parent once",
    async ({ version, resultDelivery }, { world }) => {
      const { parent, helper } = await setUp(world, version, order, { intercomBridge: { resultDelivery } });
      (await helper.next()).say("ultramarine");
      const turn = await parent.model.next();
      await expectOnce(parent, turn, "tool");
    },
  );

  test("0.49: a result that its workflow does not return comes through the relay, once", async ({ world }) => {
    const workflowScript = 'await runs.run("main", { agent: "helper", task: "Name a colour." }); return "finished";';
    const config = { intercomBridge: { resultDelivery: true } };
    const { parent, helper } = await setUp(world, "0.49", order, config, { workflowScript });
    (await helper.next()).say("ultramarine");
    const turn = await parent.model.next();
    expect(turn.news).toContain("**From subagent-result**");
    await expectOnce(parent, turn, "user");
  });

  test("0.49: a foreground child's ask is answered by its parent", async ({ world }) => {
    const { parent, helper } = await setUp(world, "0.49", order);
    (await helper.next()).intercom({ action: "ask", to: "parent", message: "Warm or cold?" });
    const freed = await parent.model.next();
    expect(freed.news).toMatch(/your subagent[\s\S]*Warm or cold\?/);
    parent.model.script = (turn) => turn.say();
    freed.intercom({ action: "reply", message: "Cold." });
    const answered = await helper.next();
    expect(answered.results).toEqual(["**Reply from parent:**\nCold."]);
    answered.say("ultramarine");
    const observer = await world.library("observer");
    await until(async () => (await observer.list()).length === 2);
  });
});

describe("beside pi-subagents 0.88", () => {
  const WITH_TOOL = `tools: bash, intercom\nextensions: ${join(ROOT, "dist/pi-intercom.ts")}\n`;
  const IMPATIENT = { control: { needsAttentionAfterMs: 1000 } };
  const alertsIn = ({ body }) =>
    body.messages.filter(({ role, content }) => role === "user" && /needs attention/i.test(JSON.stringify(content)));

  test("a foreground child's ask frees its parent, which answers", async ({ world }) => {
    const { parent, helper } = await setUp(world, "0.88", "first", {}, TASK, WITH_TOOL);
    (await helper.next()).intercom({ action: "ask", to: "parent", message: "Warm or cold?" });
    const freed = await parent.model.next();
    expect(freed.news).toMatch(/your subagent[\s\S]*Warm or cold\?/);
    freed.intercom({ action: "reply", message: "Cold." });
    expect((await helper.next()).results).toEqual([expect.stringContaining("Cold.")]);
  });

  // It holds the parent of a foreground workflow until all its children have ended.
  test.for([true, false])("parallel children each ask, with async %s", async (async, { world }) => {
    const runs = ["a", "b"].map((key) => ({ key, ...TASK }));
    world.file(join(world.cwd, "both.js"), `return await runs.all(${JSON.stringify(runs)});`);
    const { parent, helper } = await setUp(world, "0.88", "first", {}, { workflow: "./both.js", async }, WITH_TOOL);
    const answered = new Set();
    parent.model.script = (turn) => {
      const asks = [...turn.text.matchAll(/ask (\w{8})[\s\S]*?question-(\d)/g)].filter(([, id]) => !answered.has(id));
      for (const [, id] of asks) answered.add(id);
      if (asks.length === 0) return turn.say();
      turn.calls(...asks.map(([, replyTo, n]) => ["intercom", { action: "reply", replyTo, message: `answer-${n}` }]));
    };
    const children = [await helper.next(), await helper.next()];
    for (const [n, child] of children.entries())
      child.intercom({ action: "ask", to: "parent", message: `question-${n}` });
    for (const { body, news } of [await helper.next(), await helper.next()]) {
      const own = `answer-${/question-(\d)/.exec(JSON.stringify(body.messages))[1]}`;
      expect(news).toContain(async ? own : "E_TARGET_UNABLE: parent cannot answer: it is inside the subagent call");
    }
  });

  test("a background child is its parent's subagent, which a stranger's broadcast leaves alone", async ({ world }) => {
    const { parent, helper } = await setUp(world, "0.88", "first", IMPATIENT, { ...TASK, async: true });
    parent.model.script = (turn) => turn.say();
    (await helper.next()).work();
    const working = await helper.next();
    await world.sees(({ subagent }) => subagent?.supervisorId === parent.id);
    expect(JSON.parse((await world.cli(["send", "*", "Hello.", "--json"])).stdout)).toMatchObject([
      { to: { name: "parent" } },
    ]);
    await until(() => alertsIn(parent.model.turns.at(-1)).length > 0);
    working.say("ultramarine");
    const last = await until(() => parent.model.turns.find(({ text }) => text.includes("ultramarine")));
    expect([alertsIn(last).length, helper.turns.length]).toEqual([1, 2]);
  });

  test("an alert about a foreground child is not shown after its result", async ({ world }) => {
    const [seen, spy] = [join(world.home, "alerted"), join(world.agentDir, "extensions/spy.ts")];
    const note = `require("node:fs").writeFileSync(${JSON.stringify(seen)}, "")`;
    world.file(spy, `export default (pi) => void pi.events.on("subagent:control-intercom", () => ${note});`);
    const { parent, helper } = await setUp(world, "0.88", "first", IMPATIENT);
    (await helper.next()).work();
    const working = await helper.next();
    await until(() => existsSync(seen));
    working.say("ultramarine");
    await parent.finish(await parent.model.next());
    expect(alertsIn(await parent.prompt("Anything else?"))).toEqual([]);
  });
});

test.for(["0.49", "0.88"])(
  "with pi-subagents %s, a task lasts until its background subagent's result is dealt with",
  async (version, { world }) => {
    const { parent, helper } = await setUp(world, version, "first");
    (await helper.next()).say();
    await parent.finish(await parent.model.next());
    const lead = await world.pi(NEW_PI, "lead", { extensions: [], env: { TMPDIR: world.folder("tmp") } });
    await lead.use({ action: "send", to: "parent", message: "a-task" });
    (await parent.model.next()).calls(["subagent", { ...TASK, async: true }]);
    (await parent.model.next()).say("The helper is running.");
    expect(await world.seesState("parent", "held-up")).toMatchObject({ by: "job" });
    const script = world.cli(["wait", "parent"]);
    parent.model.script = (turn) => turn.say("the-result");
    (await helper.next()).say("ultramarine");
    expect((await lead.model.next()).news).toMatch(/without a report[\s\S]*the-result/);
    expect((await script).stdout).toBe("the-result\n");
  },
);
