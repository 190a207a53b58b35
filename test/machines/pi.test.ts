// Real pi sessions on two machines, each in a network namespace of its own.
import { describe, expect } from "vitest";
import { CLI, NEW_PI, OLD_PI } from "../support/hosts.ts";
import { link } from "../support/machines.ts";
import { test } from "../support/test.ts";
import { until } from "../support/until.ts";
import { Host, isolate, piOn } from "./servers.ts";

async function overSsh(laptop, dev) {
  await dev.serveSsh(laptop, 22);
  await link(laptop, ["dev", "--ssh", "dev"]);
}

async function overNats(laptop, dev) {
  const { url } = await dev.serveNats(4222);
  for (const host of [laptop, dev]) await link(host, ["team", "--nats", url, "--insecure"]);
}

async function twoMachines(fleet, connect, config) {
  const [laptop, dev] = [fleet.add("laptop", config, Host), fleet.add("dev", config, Host)];
  const { plug } = isolate(fleet, [laptop, dev]);
  await connect(laptop, dev);
  await Promise.all([laptop.reaches(dev), dev.reaches(laptop)]);
  return { laptop, dev, plug };
}

describe.for([
  ["SSH", overSsh],
  ["NATS", overNats],
])("over %s", ([, connect]) => {
  test("two pi sessions ask each other, a child escalates to a far supervisor, and thanks are stopped", async ({
    fleet,
  }) => {
    const { laptop, dev } = await twoMachines(fleet, connect, { maxChatter: 3 });
    const [newPi, oldPi] = [await piOn(laptop, NEW_PI), await piOn(dev, OLD_PI)];
    const [planner, worker] = await Promise.all([laptop.pi(newPi, "planner"), dev.pi(oldPi, "worker")]);
    await Promise.all([laptop.sees("worker@dev"), dev.sees("planner@laptop")]);
    expect((await planner.use({ action: "list" })).text).toMatch(/• worker@dev \(\w{8}@dev\)/);

    for (const [asker, answerer, to, from] of [
      [planner, worker, "worker@dev", "planner@laptop"],
      [worker, planner, "planner@laptop", "worker@dev"],
    ]) {
      (await asker.prompt()).intercom({ action: "ask", to, message: `Ready, ${to}?` });
      const turn = await answerer.model.next();
      expect(turn.news).toMatch(new RegExp(`From ${from}[\\s\\S]*Ready, ${to}`));
      turn.intercom({ action: "reply", message: "Ready." });
      await answerer.result();
      expect((await asker.result()).text).toMatch(new RegExp(`Reply from ${to}[\\s\\S]*Ready\\.`));
    }

    const model = await dev.model();
    const command = [oldPi.node, ...dev.piArguments(oldPi, model), "-p", "Review it."];
    const child = dev.run(process.execPath, [CLI, "run", "--supervisor", "planner@laptop", "--", ...command]);
    (await model.next()).calls(["contact_supervisor", { reason: "need_decision", message: "Tabs or spaces?" }]);
    const escalated = await planner.model.next();
    expect(escalated.news).toMatch(/your subagent[\s\S]*Tabs or spaces\?/);
    escalated.intercom({ action: "reply", message: "Spaces." });
    await planner.result();
    const decided = await model.next();
    expect(decided.news).toContain("Spaces.");
    decided.say();
    expect((await child).code).toBe(0);

    const thank = (to) => (turn) =>
      turn.results.length > 0 ? turn.say() : turn.intercom({ action: "send", to, message: "Thanks!" });
    [planner.model.script, worker.model.script] = [thank("worker@dev"), thank("planner@laptop")];
    await planner.command("prompt", { message: "Thank it." });
    await until(() => [planner, worker].some((each) => each.model.turns.at(-1).news.includes("Loop guard")));
  });

  test("a pulled cable is noticed, an ask outlives it, and mail that was sent into it arrives once", async ({
    fleet,
  }) => {
    const { laptop, dev, plug } = await twoMachines(fleet, connect);
    const [planner, worker] = [await laptop.library("planner"), await dev.library("worker")];
    await laptop.sees("worker@dev");
    plug(false);
    const asking = planner.ask("worker@dev", "Still there?");
    await laptop.reaches(dev, false);
    plug(true);
    await (await worker.next()).reply("Yes.");
    expect([(await asking).text, worker.inbox.length]).toEqual(["Yes.", 1]);
  });
});
