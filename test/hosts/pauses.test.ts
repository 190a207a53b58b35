import { readFileSync } from "node:fs";
import { join } from "node:path";
import { describe, expect } from "vitest";
import { HOSTS, NEW_PI, OLD_PI } from "../support/hosts.ts";
import { HAS_RELEASE, installWhole } from "../support/released.ts";
import { test } from "../support/test.ts";
import { until } from "../support/until.ts";

const task = (to, message = "a-task") => ({ action: "send", to, kind: "task", message });
const RESULT = { action: "reply", kind: "result", message: "a-result" };
const NO_RETRIES = { retry: { enabled: false, provider: { maxRetries: 0 } } };
const team = (world, host, ...names) => Promise.all(names.map((name) => world.pi(host, name)));

describe.each(HOSTS)("on pi $version", (host) => {
  test("a worker and its lead both go on after a usage limit, with no word from a person", async ({ world }) => {
    world.piSettings(NO_RETRIES);
    const [lead, worker] = await team(world, host, "lead", "worker");
    await lead.use(task("worker"));
    const first = await worker.model.next();
    // Only the newer pi shows extensions the headers of a refusal.
    if (host === NEW_PI) first.limit(1);
    else first.fail(429, "Slow down. Try again in 1s.");
    const told = await lead.model.next();
    expect(told.news).toMatch(/paused, not ended: it is held up until .* by a usage limit.*It will go on by itself/);
    await lead.finish(told);

    const again = await worker.model.next();
    expect(again.news).toMatch(/You still hold task[\s\S]*Go on where you left off/);
    again.intercom(RESULT);
    (await lead.model.next()).fail(429, "Slow down. Try again in 1s.");
    expect((await lead.model.next()).text).toMatch(/a-result[\s\S]*Go on where you left off/);
  });

  test.for(["Escape", "pi-intercom stop"])("%s calls off the next try", async (how, { world }) => {
    world.piSettings(NO_RETRIES);
    const [ci, worker] = [await world.library("ci"), await world.terminalPi(host, "worker")];
    await ci.send("worker", "a-task", { kind: "task" });
    (await worker.model.next()).fail(429, "Slow down");
    const { by, until: due, since } = await world.seesState("worker", "held-up");
    expect([by, Math.round((due - since) / 60_000)]).toEqual(["limit", 30]);
    await worker.shows("holds 1 paused task from ci");
    if (how === "Escape") worker.press("Escape");
    else expect((await world.cli(["stop", "worker"])).stdout).toBe("Stopped worker.\n");
    await world.seesState("worker", "stopped");
  });

  test("a worker that leaves with 1,000 tasks costs its lead one notice, and one more is refused", async ({
    world,
  }) => {
    const [lead, worker] = await Promise.all([world.library("lead"), world.pi(host, "worker")]);
    await worker.prompt();
    for (let count = 0; count < 1000; count++) await lead.send("worker", "Do it.", { kind: "task" });
    await expect(lead.send("worker", "One more.", { kind: "task" })).rejects.toMatchObject({
      code: "E_TOO_MANY_TASKS",
    });
    await worker.kill();
    expect(JSON.stringify(await lead.next())).toMatch(/and 995 more to worker.*it has left/);
  });

  test("a paused task goes on after a restart, when its person says so", async ({ world }) => {
    const [lead, worker] = await team(world, host, "lead", "worker");
    await lead.use(task("worker"));
    (await worker.model.next()).work();
    await worker.model.next();
    await worker.kill();
    const told = await lead.model.next();
    expect(told.news).toContain("paused, not ended: it has left");
    await lead.finish(told);
    const resumed = await world.pi(host, undefined, { args: ["--session", worker.file] });
    await resumed.footerShows("holds 1 paused task from lead");
    const turn = await resumed.prompt("continue");
    expect(turn.news).toContain("You still hold task");
    turn.say("last-words");
    expect((await lead.model.next()).news).toMatch(/has ended[\s\S]*last-words/);
  });

  test("each script gets its own task's result, whole, and an exit status that says why if it gets none", async ({
    world,
  }) => {
    const worker = await world.pi(host, "worker");
    const [one, two] = ["one", "two"].map((text) => world.cli(["task", "worker", `task-${text}`]));
    const ci = await world.library("ci");
    const three = ci.task("worker", "task-three");
    let turn = await worker.model.next();
    while (!["one", "two", "three"].every((text) => turn.text.includes(`task-${text}`))) {
      turn.work();
      turn = await worker.model.next();
    }
    const idOf = (text) => new RegExp(`replyTo: "(\\w{8})".*\\n.*\\ntask-${text}`).exec(turn.text)[1];
    turn.calls(
      ...["two", "three"].map((text) => ["intercom", { ...RESULT, replyTo: idOf(text), message: `for-${text}` }]),
    );
    const long = `${"words ".repeat(1000)}the-end`;
    (await worker.model.next()).say(long);
    expect([await one, await two]).toEqual(
      [long, "for-two"].map((text) => ({ code: 0, stdout: `${text}\n`, stderr: "" })),
    );
    expect([(await three).text, (await three).from.name, ci.inbox]).toEqual(["for-three", "worker", []]);

    const slow = world.cli(["task", "worker", "Slow.", "--timeout-ms", "300"]);
    const working = await worker.model.next();
    expect(await slow).toMatchObject({ code: 2, stdout: "", stderr: expect.stringMatching(/E_TIMEOUT.*stays open/) });
    await worker.finish(working);
    const failing = world.cli(["task", "worker", "Doomed."]);
    (await worker.model.next()).fail(402, "No credit");
    expect(await failing).toMatchObject({
      code: 3,
      stdout: "",
      stderr: expect.stringMatching(/it has failed: .*No credit/),
    });
  });
});

test("a script that serves gives a task's result", async ({ world }) => {
  world.shell("pi-intercom serve --name upper -- tr a-z A-Z");
  await world.sees("upper");
  expect(await world.cli(["task", "upper", "hello"])).toEqual({ code: 0, stdout: "HELLO\n", stderr: "" });
});

test.for(HOSTS)(
  "a lead on pi $version that closes with its worker gets its notice, although only short commands start the broker",
  async (host, { world }) => {
    const [lead, worker] = await team(world, host, "lead", "worker");
    await lead.use(task("worker"));
    await worker.model.next();
    await Promise.all([lead.kill(), worker.kill(), world.killBroker()]);
    await world.cli(["list"]);
    await until(() => !world.brokerPid);
    expect((await world.cli(["log"])).stdout).toMatch(/a-task.*paused, not ended: it has left/);
  },
);

describe.runIf(HAS_RELEASE)("beside an earlier release", () => {
  test.for(["1.0", "1.1", "1.2"])("%s works as a lead and as a worker", async (version, { world }) => {
    const current = await world.pi(OLD_PI, "new");
    const old = await world.pi(OLD_PI, "old", { extensions: [installWhole(world, version)] });
    const hears = async (session, expected) => {
      const turn = await session.model.next();
      expect(turn.news).toMatch(expected);
      await session.finish(turn);
    };
    const me = await world.library("me");
    const noneIsOpen = () =>
      until(async () => (await me.peek("old")).tasks.length + (await me.peek("new")).tasks.length === 0);

    await old.use({ action: "send", to: "new", message: "for-new" });
    (await current.model.next()).intercom({ action: "send", to: "old", message: "a-report" });
    await current.result();
    await hears(old, /a-report/);
    await noneIsOpen();

    await current.use(task("old"));
    (await old.model.next()).intercom({ action: "send", to: "new", message: "b-report" });
    await old.result();
    await hears(current, /b-report/);
    await noneIsOpen();
    if (version !== "1.2") return;

    // Neither way round does a task pause.
    for (const [lead, worker, to] of [
      [old, current, "new"],
      [current, old, "old"],
    ]) {
      await lead.use({ action: "send", to, message: "doomed" });
      (await worker.model.next()).fail(402, "No credit");
      await hears(lead, /doomed.*has ended: .*No credit/);
      await noneIsOpen();
      if (worker !== current) continue;
      await worker.use({ action: "send", to: "old", message: "late-report" });
      await hears(lead, /late-report/);
      await noneIsOpen();
    }
  });

  test("a journal of 1.2 opens with its open task, and 1.1 then declines it untouched", async ({ world }) => {
    const extensions = [installWhole(world, "1.2")];
    const start = (name) => world.pi(OLD_PI, name, { extensions, joins: false });
    const [lead, worker] = await Promise.all([start("lead"), start("worker")]);
    await until(async () =>
      /lead[\s\S]*worker|worker[\s\S]*lead/.test(
        (await world.run(process.execPath, [join(extensions[0], "dist/cli.js"), "list"])).stdout,
      ),
    );
    await lead.use({ action: "send", to: "worker", message: "an-old-task" });
    await worker.model.next();
    await Promise.all([lead.kill(), worker.kill(), world.killBroker()]);
    const journal = () => readFileSync(join(world.paths.dir, "journal.jsonl"), "utf8");
    expect(journal()).toMatch(/^\{"format":"pi-intercom-journal","version":1/);

    expect((await world.cli(["peek", "worker"])).stdout).toMatch(/Open task .* from lead .*"an-old-task"/);
    await world.killBroker();
    const before = journal();
    const { stderr } = await world.run(process.execPath, [join(installWhole(world, "1.1"), "dist/cli.js"), "list"]);
    expect([stderr, journal()]).toEqual([expect.stringContaining("has format version 3"), before]);
  });
});
