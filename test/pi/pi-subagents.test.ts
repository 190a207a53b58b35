import { join } from "node:path";
import { describe, expect } from "vitest";
import { HOST_MODULES, NEW_PI, ROOT } from "../support/hosts.ts";
import { test } from "../support/test.ts";
import { until } from "../support/until.ts";

/** Installs both packages in the given order, with an agent called "helper" that has its own scripted model. */
async function setUp(world, version, order, config = {}, call = { agent: "helper", task: "Name a colour." }) {
  const packages = [ROOT, join(HOST_MODULES, `pi-subagents-${version}`)];
  world.piSettings({ packages: order === "first" ? packages : packages.reverse() });
  world.file(join(world.agentDir, "extensions/subagent/config.json"), JSON.stringify(config));
  const helper = await world.model();
  world.file(
    join(world.agentDir, "agents/helper.md"),
    `---\nname: helper\ndescription: Helps\nmodel: scripted/${helper.id}\n---\nYou help.\n`,
  );
  const parent = await world.pi(NEW_PI, "parent", { extensions: [], env: { TMPDIR: world.folder("tmp") } });
  const turn = await parent.prompt("Delegate.");
  expect(turn.tools).toEqual(expect.arrayContaining(["intercom", "subagent"]));
  turn.calls(["subagent", { ...call, async: false }]);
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
