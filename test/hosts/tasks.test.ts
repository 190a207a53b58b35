import { readFileSync } from "node:fs";
import { join } from "node:path";
import { describe, expect } from "vitest";
import { HOSTS, NEW_PI, OLD_PI, ROOT } from "../support/hosts.ts";
import { link } from "../support/machines.ts";
import { asWorker, playEndings } from "../support/task-endings.ts";
import { test } from "../support/test.ts";
import { occurrences, until } from "../support/until.ts";

const send = (to, message, more) => ({ action: "send", to, message, ...more });
const team = (world, host, ...names) => Promise.all(names.map((name) => world.pi(host, name)));

describe.each(HOSTS)("on pi $version", (host) => {
  test("a lead learns each ending of a task, once", async ({ world }) => {
    const [lead, worker] = await team(world, host, "lead", "worker");
    await playEndings(world, lead, "worker", asWorker(worker));
  });

  test("a lead peeks and waits, through a reload of the worker and a kill of the broker; so does a script", async ({
    world,
  }) => {
    const [lead, worker] = await team(world, host, "lead", "worker");
    const gate = world.gate();
    (await lead.prompt()).intercom(send("worker", "a-task"));
    const working = await worker.model.next();
    working.begin("words-so-far");
    working.calls(["bash", { command: gate.command }]);
    await world.sees(({ status }) => status === "tool:bash");
    (await lead.model.next()).intercom({ action: "peek", to: "worker" });
    let turn = await lead.model.next();
    expect(turn.news).toMatch(/working \(bash\) · \d+s so far\n• task \w{8} of yours.*"a-task"\n[\s\S]*words-so-far/);
    expect((await world.cli(["peek", "worker"])).stdout).toMatch(
      /working \(bash\) · .*\nOpen task.*\nLast words:\n {2}words-so/,
    );
    turn.intercom({ action: "wait", timeoutMs: 300 });
    turn = await lead.model.next();
    expect(turn.news).toMatch(/^E_TIMEOUT: [\s\S]*• worker: working \(bash\) · \d+s/);

    turn.intercom({ action: "wait", to: "*" });
    const script = world.cli(["wait", "worker"]);
    await world.sees(({ holdup }) => holdup === "waiting on worker");
    await world.killBroker();
    await world.sees("worker");
    await worker.command("prompt", { message: "/probe-reload" });
    await world.sees("worker");
    gate.open();
    (await worker.model.next()).say("final-words");
    expect((await lead.result()).text).toMatch(
      /^No task of yours is open now[\s\S]*without a report[\s\S]*final-words/,
    );
    expect(await script).toEqual({ code: 0, stdout: "final-words\n", stderr: "" });
    expect(readFileSync(join(world.paths.dir, "journal.jsonl"), "utf8")).not.toContain("words-so-far");

    await lead.use(send("worker", "another"));
    const failing = world.cli(["wait", "worker"]);
    (await worker.model.next()).fail(402, "No credit");
    expect(await failing).toMatchObject({ code: 1, stderr: expect.stringMatching(/E_TARGET_UNABLE.*402.* No credit/) });
    (await lead.model.next()).intercom(send("worker", "again"));
    expect((await lead.result()).text).toMatch(
      /^Message sent to worker\. Its previous run had failed: "402:? No credit"\n/,
    );
  });

  test("an asker is told when the asked model ignores its reminder, is stopped, or is suspended", async ({ world }) => {
    const [lead, worker] = await team(world, host, "lead", "worker");
    const ask = async (message) => (await lead.prompt()).intercom({ action: "ask", to: "worker", message });
    await ask("Ignored?");
    (await worker.model.next()).say("Hm.");
    (await worker.model.next()).say("It is 8080.");
    expect((await lead.result()).text).toMatch(
      /^E_TARGET_UNABLE: .*it is idle, and has not answered[\s\S]*\nIt is 8080\.\n/,
    );

    const { pid } = worker.process.child;
    process.kill(pid, "SIGSTOP");
    await world.sees(({ holdup }) => holdup === "suspended");
    await ask("Suspended?");
    expect((await lead.result()).text).toMatch(/^E_TARGET_UNABLE: worker cannot answer: it is suspended[^<]*$/);
    process.kill(pid, "SIGCONT");
    (await worker.model.next()).intercom({ action: "reply", message: "Back." });
    const late = await lead.model.next();
    expect(late.news).toContain("Back.");
    await lead.finish(late);

    const running = await worker.model.next();
    await ask("Stopped?");
    await worker.footerShows("1 unread");
    running.begin();
    await worker.command("abort");
    expect((await lead.result()).text).toMatch(/^E_TARGET_UNABLE: worker cannot answer: it is stopped/);
  });

  test("no argument is lost, a brief can be read again whole, and a withdrawn one cannot", async ({ world }) => {
    const [worker, first, second] = await Promise.all([
      world.pi(host, "worker"),
      world.library("a"),
      world.library("b"),
    ]);
    const brief = await first.send("worker", `${"x".repeat(1700)} the-end`, { noWake: true });
    await first.cancel((await first.send("worker", "secret-plan", { noWake: true })).id);
    first.ask("worker", "Deploy?").catch(() => undefined);
    const woken = await worker.model.next();
    const answer = second.ask("worker", "Typo?");
    await worker.footerShows("2 asks");
    woken.work();
    const [, messageId] = /ask (\w{8})/.exec((await worker.model.next()).news);
    world.file(join(world.cwd, "a.txt"), "the-file");
    const attachment = { type: "file", name: "a.txt" };
    worker.model.turns
      .at(-1)
      .calls(
        ["intercom", { action: "reply", messageId, message: "yes" }],
        ["intercom", send("b", "See this.", { attachment, priority: "high" })],
        ["intercom", { action: "history" }],
        ["intercom", { action: "status", messageId: brief.id }],
      );
    const [, sent, history, status] = (await worker.model.next()).results;
    expect((await answer).text).toBe("yes");
    expect([(await second.next()).attachments, sent]).toMatchObject([
      [{ content: "the-file" }],
      expect.stringMatching(/Left out.*"priority"/),
    ]);
    expect([/the-end|secret-plan/.test(history), history.includes('"status"'), status.includes("the-end")]).toEqual([
      false,
      true,
      true,
    ]);
  });

  test("a lead that is resumed after its mail has expired is told, and so is its person", async ({ world }) => {
    const clock = world.file(join(world.paths.agentDir, "clock-offset"), "0");
    world.config({ brokerArgs: ["--require", join(ROOT, "test/chaos/clock.cjs")] });
    const [friday, worker] = [await world.pi(host, "lead"), await world.library("worker")];
    await friday.finish(await friday.prompt());
    await friday.quit();
    const { id } = await worker.send("lead", "All tests pass now.");
    world.file(clock, String(3 * 86_400_000));
    await world.killBroker();
    const monday = await world.pi(host, undefined, { args: ["--session", friday.file] });
    const { message } = await monday.event(({ type, message }) => type === "message_end" && message.display);
    const told = new RegExp(`${id}, which worker sent you at \\S+, expired unread.*All tests pass now`);
    expect([message.details.cards[0].text, (await monday.prompt()).news]).toEqual([
      expect.stringMatching(told),
      expect.stringMatching(told),
    ]);
  });

  test("after 50 wakes between a coder and a reviewer the person is told once, and they go on", async ({ world }) => {
    const [coder, reviewer] = await team(world, host, "coder", "reviewer");
    let rounds = 0;
    for (const [{ model }, to] of [
      [coder, "reviewer"],
      [reviewer, "coder"],
    ]) {
      model.script = (turn) => {
        if (!/Begin|Your turn/.test(turn.news) || ++rounds > 54) return turn.say();
        turn.calls(["read", { path: "." }], ["intercom", send(to, "Your turn.")]);
      };
    }
    await coder.command("prompt", { message: "Begin." });
    await until(() => rounds > 54);
    const told = [...coder.notifications, ...reviewer.notifications].join("\n");
    expect([occurrences(told, "woken each other 50 times"), told.includes("loop guard")]).toEqual([1, false]);
    await coder.footerShows("unattended");
  });

  test("a worker with no model pauses its task, and one that exits with its answer ends it by the table", async ({
    world,
  }) => {
    const lead = await world.pi(host, "lead");
    const once = await world.printPi(host, { env: { PI_INTERCOM_NAME: "once" } });
    const turn = await once.model.next();
    await lead.use({ ...send("once", "a-task"), kind: "task" });
    turn.work();
    (await once.model.next()).say("one-shot-words");
    const told = await lead.model.next();
    expect(told.news).toMatch(/a-task.*has ended[\s\S]*one-shot-words/);
    await lead.finish(told);

    const env = { PI_CODING_AGENT_DIR: world.bareAgentDir(), PI_INTERCOM_NAME: "bare" };
    world.spawn(host.node, [host.cli, "-e", ROOT, "--mode", "rpc"], { env });
    await world.sees("bare");
    (await lead.prompt()).calls(["intercom", send("bare", "b-task")], ["intercom", { action: "wait" }]);
    expect((await lead.result()).turn.text).toMatch(/b-task.*paused, not ended: .*it has no model/);
    await world.seesState("bare", "failed");
    const { text } = await lead.use({ ...send("bare", "More."), kind: "info" });
    expect(text).toContain("Message sent to bare. It has no model, so it will not answer");
  });
});

test("a lead learns each ending of a task on another machine", async ({ fleet }) => {
  const [near, far] = [fleet.add("near"), fleet.add("far")];
  const [lead, worker] = await Promise.all([near.pi(OLD_PI, "lead"), far.pi(NEW_PI, "worker")]);
  await link(near, ["far", "--", ...far.stdio]);
  await near.sees("worker@far");
  await playEndings(near, lead, "worker@far", { ...asWorker(worker), leadIs: "lead@near", helperIs: "helper@near" });
  for (const machine of [near, far]) {
    expect(JSON.parse((await machine.cli(["log", "--json"])).stdout).filter(({ text }) => !text)).toEqual([]);
  }
});

test("a lead hears of its task from the session that has inherited it on another machine", async ({ fleet }) => {
  const [near, far] = [fleet.add("near"), fleet.add("far")];
  const [lead, worker] = await Promise.all([near.pi(NEW_PI, "lead"), far.pi(NEW_PI, "worker")]);
  await link(near, ["far", "--", ...far.stdio]);
  await near.sees("worker@far");
  const onlooker = await near.library("onlooker");
  await lead.use({ ...send("worker@far", "a-task"), kind: "task" });
  (await worker.model.next()).work();
  await worker.model.next();
  await until(async () => (await onlooker.peek("worker@far")).tasks[0]?.read);
  await worker.kill();
  const told = await lead.model.next();
  expect(told.news).toContain("it has left");
  await lead.finish(told);

  const heir = await far.pi(NEW_PI, "worker");
  await near.seesState("worker@far", "idle");
  (await heir.prompt("Continue")).fail(402, "No credit");
  expect((await lead.model.next()).news).toMatch(/a-task.*paused, not ended: it has failed/);
});
