import { once } from "node:events";
import { existsSync } from "node:fs";
import { join } from "node:path";
import { describe, expect } from "vitest";
import { CLI, HOSTS, NEW_PI, ROOT } from "../support/hosts.ts";
import { link } from "../support/machines.ts";
import { installWhole } from "../support/released.ts";
import { test } from "../support/test.ts";
import { until } from "../support/until.ts";
import { processesOf } from "../support/workers.ts";
import { killAndWait, signal } from "../support/world.ts";

const send = (to, message = "a-task") => ({ action: "send", to, message });
const WAIT_FOR_ALL = { action: "wait", to: "*" };
/** Holds up the event loop, as a busy machine does. A suspended process would have a state of its own. */
const STALL_ON_SIGNAL =
  'process.on("SIGUSR2", () => Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 1000))';
const team = (world, host, ...names) => Promise.all(names.map((name) => world.pi(host, name)));

/** Has the lead give each worker a task, and wait for all. */
async function delegate(lead, ...names) {
  (await lead.prompt()).calls(...[...names.map((name) => send(name)), WAIT_FOR_ALL].map((args) => ["intercom", args]));
}
const resultOfWait = async (lead) => (await lead.model.next()).results.at(-1);

describe.each(HOSTS)("on pi $version", (host) => {
  test.for(["nobody", "api", "lead"])(
    "two workers that wait for each other are found out at once, and a send says who is waited for, with %s slow",
    async (slow, { world }) => {
      const stall = world.extension(STALL_ON_SIGNAL);
      const [lead, api, web] = await Promise.all(
        ["lead", "api", "web"].map((name) => world.pi(host, name, { extensions: [ROOT, stall] })),
      );
      await delegate(lead, "api", "web");
      await world.seesState("lead", "waiting");
      const [apiTurn, webTurn] = await Promise.all([api.model.next(), web.model.next()]);
      webTurn.intercom(send("lead", "Begun."));
      const next = await web.model.next();
      expect(next.results[0]).toContain("(it is waiting for you, api)");
      apiTurn.intercom({ action: "wait", to: "web" });
      expect((await world.seesState("api", "waiting")).on).toEqual([{ id: web.id, name: "web" }]);
      const slowPi = { api, lead }[slow];
      if (slowPi) signal(slowPi.process.child.pid, "SIGUSR2");
      next.intercom({ action: "wait", to: "api" });

      // A worker that is told goes back to work, which ends the deadlock before a slow session has seen it.
      // So each worker waits again, until all three have been told.
      const hearAndWaitAgain = async (worker, other) => {
        const turn = await worker.model.next();
        expect(turn.results[0]).toMatch(`E_TARGET_UNABLE: ${other} cannot make progress: it is waiting for you.`);
        turn.intercom({ action: "wait", to: other });
      };
      await Promise.all([hearAndWaitAgain(api, "web"), hearAndWaitAgain(web, "api")]);
      // One result says why nothing more will come, and shows what has.
      expect(await resultOfWait(lead)).toMatch(
        /\napi cannot make progress on your task: it is waiting for web, which is waiting for api\.\nweb cannot[\s\S]*Begun\./,
      );
    },
  );

  test("a wait returns when a worker has stood at a dialog for 10 s, and names the dialog", async ({ world }) => {
    // pi 0.73 tells extensions of no dialog but their own.
    const gate = world.extension('pi.on("tool_call", async (_, ctx) => void (await ctx.ui.confirm("Run it?", "")))');
    const lead = await world.pi(host, "lead");
    if (host !== NEW_PI) world.config({ confirmSend: true });
    const worker = await world.pi(host, "worker", { extensions: host === NEW_PI ? [ROOT, gate] : [ROOT] });
    await delegate(lead, "worker");
    (await worker.model.next()).intercom(send("lead"));
    const { since } = await world.seesState("worker", "needs-person");
    const script = world.cli(["wait", "worker"]);
    const reason = `it needs its person: a dialog "${host === NEW_PI ? "Run it?" : "Send to lead?"}".`;
    expect(await resultOfWait(lead)).toContain(`E_TARGET_UNABLE: worker cannot make progress on your task: ${reason}`);
    expect(Date.now() - since).toBeGreaterThanOrEqual(10_000);
    expect(await script).toMatchObject({ code: 1, stderr: expect.stringContaining(reason) });
  });

  test("a script's wait fails at once on a session that mail cannot wake, and its ask says why and goes on", async ({
    world,
  }) => {
    world.config({ inboundTrigger: "never" });
    const worker = await world.pi(host, "worker");
    expect((await world.cli(["wait", "worker"])).code).toBe(0);
    const reason = "it cannot be woken (inboundTrigger forbids it)";
    expect((await world.cli(["send", "worker", "Do it."])).stdout).toContain(reason);
    expect(await world.cli(["wait", "worker"])).toMatchObject({ code: 1, stderr: expect.stringContaining(reason) });
    await expect((await world.library("ci")).wait("worker")).rejects.toMatchObject({ code: "E_TARGET_UNABLE" });

    const asking = world.spawn(process.execPath, [CLI, "ask", "worker", "Port?"]);
    await until(() => asking.stderr.includes(reason));
    await worker.slash("/intercom reply 8080");
    expect(await asking.done).toMatchObject({ code: 0, stdout: "8080\n" });
  });

  test("a send to a stopped or a suspended session says what will delay it", async ({ world }) => {
    const [lead, worker] = await team(world, host, "lead", "worker");
    await worker.prompt();
    await worker.command("abort");
    await world.seesState("worker", "stopped");
    expect((await world.cli(["send", "worker", "Hello."])).stdout).toMatch(
      /^Sent to worker \(it is stopped, and reads mail when its person next writes to it\): /,
    );
    process.kill(worker.process.child.pid, "SIGSTOP");
    expect((await lead.use(send("worker"))).text).toContain(
      "it is suspended, and reads mail when its process is resumed",
    );
    expect(JSON.parse((await world.cli(["send", "worker", "Hi.", "--json"])).stdout).recipientState.kind).toBe(
      "suspended",
    );
  });

  test("between retries it is held up until the next, and a wait goes on", async ({ world }) => {
    world.piSettings({ retry: { baseDelayMs: 3000, provider: { maxRetries: 0 } } });
    const [lead, worker] = await team(world, host, "lead", "worker");
    await delegate(lead, "worker");
    (await worker.model.next()).fail(503, "service unavailable");
    const state = await world.seesState("worker", "held-up");
    expect(state).toMatchObject({ by: "retry", error: expect.stringContaining("service unavailable") });
    expect(state.until - state.since).toBeGreaterThan(2500);
    expect((await world.cli(["list"])).stdout).toMatch(
      /worker +\w+ +held up until \d\d:\d\d \(in \ds\), to retry after "503/,
    );
    (await worker.model.next()).intercom(send("lead", "a-report"));
    (await worker.model.next()).say();
    expect(await resultOfWait(lead)).toMatch(/^No task of yours is open now[\s\S]*a-report/);
  });

  test("with an ask for its person open, it needs its person", async ({ world }) => {
    const [worker, ci] = [await world.pi(host, "worker"), await world.library("ci")];
    const answer = ci.ask("worker", "Deploy?", { human: true });
    await world.seesState("worker", "needs-person");
    expect((await ci.peek("worker")).session).toMatchObject({
      status: "idle",
      state: { for: "ask", title: "Deploy?" },
    });
    await worker.slash("/intercom reply Yes.");
    await answer;
    await world.seesState("worker", "idle");
  });

  test.for(["an answer", "a tool"])("a terminal that is closed during %s is no stop", async (moment, { world }) => {
    const first = await world.terminalPi(host, "worker");
    await first.submit("Begin.");
    (await first.model.next()).say();
    await world.seesState("worker", "idle");
    await first.submit("Go on.");
    const turn = await first.model.next();
    if (moment === "a tool") turn.calls(["bash", { command: world.gate().command }]);
    else turn.begin("So far");
    const { pid, piSessionId } = await world.sees(
      ({ state }) => state.tool === (moment === "a tool" ? "bash" : undefined),
    );
    first.tmux("kill-server");
    await killAndWait(pid, 0);

    const resumed = await world.pi(host, undefined, { args: ["--session", piSessionId] });
    await world.cli(["send", "worker", "wake-up"]);
    expect((await resumed.model.next()).news).toContain("wake-up");
  });

  test("another extension's prompts are not its person's: they end no wait, and the loop guard goes on", async ({
    world,
  }) => {
    world.config({ maxChatter: 4 });
    const nag = world.extension(
      `pi.on("tool_call", () => void pi.sendUserMessage("Be brief.", { deliverAs: "steer" }));`,
    );
    const [a, b] = await Promise.all(["a", "b"].map((name) => world.pi(host, name, { extensions: [ROOT, nag] })));
    (await a.prompt()).intercom({ action: "wait", timeoutMs: 600 });
    expect((await a.result()).text).toMatch(/^E_TIMEOUT/);

    for (const [{ model }, to] of [
      [a, "b"],
      [b, "a"],
    ]) {
      model.script = (turn) =>
        /Thanks!|Begin/.test(turn.news) && !/Loop guard/.test(turn.news)
          ? turn.intercom(send(to, "Thanks!"))
          : turn.say();
    }
    await a.command("prompt", { message: "Begin." });
    await until(() => [a, b].some(({ notifications }) => notifications.join().includes("loop guard")));
    await world.fallsSilent(a, b);
    expect(a.model.turns.length + b.model.turns.length).toBeLessThan(30);
  });

  test.for(["SIGTERM", "SIGHUP"])("a worker that gets %s inside a tool has not finished", async (name, { world }) => {
    // A slow shutdown leaves the model time to answer the killed command.
    const slow = world.extension(`pi.on("session_shutdown", () => new Promise((done) => setTimeout(done, 1500)));`);
    const [lead, worker] = await Promise.all([
      world.pi(host, "lead"),
      world.pi(host, "worker", { extensions: [slow, ROOT] }),
    ]);
    await delegate(lead, "worker");
    const turn = await worker.model.next();
    worker.model.script = (next) => next.say("The command was killed.");
    const started = join(world.home, "started");
    turn.calls(["bash", { command: `touch '${started}'; ${world.gate().command}` }]);
    await until(() => existsSync(started));
    await killAndWait(worker.process.child.pid, name);
    const told = await resultOfWait(lead);
    expect(told).toMatch(/paused, not ended/);
    expect(told).not.toContain("without a report");
  });

  test.for([true, false])(
    "a run that another extension pauses to compact is not stopped (it goes on: %s)",
    async (goesOn, { world }) => {
      const compactor = world.extension(`
      pi.on("session_before_compact", ({ preparation }) => ({ compaction: { ...preparation, summary: "So far." } }));
      pi.on("tool_execution_start", ({ args }, ctx) => {
        if (args.command?.includes("gate")) ctx.compact({ onComplete: () => ${goesOn} && pi.sendUserMessage("Continue.") });
      });`);
      const [lead, worker] = await Promise.all([
        world.pi(host, "lead"),
        world.pi(host, "worker", { extensions: [ROOT, compactor] }),
      ]);
      await worker.finish(await worker.prompt());
      await lead.use(send("worker"));
      const turn = await worker.model.next();
      worker.model.script = (next) => next.say("all-done");
      turn.calls(["bash", { command: world.gate().command }]);
      expect((await lead.model.next()).news).toMatch(
        goesOn ? /without a report[\s\S]*all-done/ : /its run was cut short/,
      );
      await world.seesState("worker", "idle");
    },
  );

  test("a run that is cut off at the output limit has failed", async ({ world }) => {
    world.piSettings({ compaction: { enabled: false } });
    const [lead, worker] = await team(world, host, "lead", "worker");
    await lead.use(send("worker"));
    (await worker.model.next()).cutOff("half-a-thought");
    expect((await lead.model.next()).news).toMatch(
      /it has failed: its answer was cut off at the model's output limit[\s\S]*half-a/,
    );
    expect(await world.seesState("worker", "failed")).toMatchObject({ cause: "output-limit" });
  });

  test("a lead's wait goes on through a reload, a new broker and an older one's try to start", async ({ world }) => {
    const [lead, worker] = await team(world, host, "lead", "worker");
    await lead.use(send("worker"));
    const working = await worker.model.next();
    await world.killBroker();
    await lead.command("prompt", { message: "/probe-reload" });
    (await lead.prompt()).intercom(WAIT_FOR_ALL);
    await world.seesState("lead", "waiting");

    // The sessions are held still while the older broker has its chance. It declines a journal that holds a task.
    const signalBoth = (name) => [lead, worker].map(({ process: { child } }) => child.kill(name));
    signalBoth("SIGSTOP");
    // Each session has started a broker. One that is slow to start would take over from the one that serves.
    await until(async () => {
      const brokers = processesOf(world, /dist\/broker\.c?js/);
      await Promise.all(brokers.map((pid) => killAndWait(pid)));
      return brokers.length === 0;
    });
    const older = world.spawn(process.execPath, [join(installWhole(world, "1.1"), "dist/broker.js")]);
    expect(await once(older.child, "exit")).not.toEqual([0, null]);
    signalBoth("SIGCONT");
    await world.seesState("lead", "waiting");
    working.intercom(send("lead", "a-report"));
    (await worker.model.next()).say();
    expect(await resultOfWait(lead)).toMatch(/^No task of yours is open now[\s\S]*a-report/);
  });
});

test("list fits its terminal, although one session has a long error", async ({ world }) => {
  const [, worker] = await team(world, NEW_PI, "lead", "worker");
  (await worker.prompt()).fail(402, `No credit 信用 ${"and a long story ".repeat(12)}`);
  await world.seesState("worker", "failed");
  await world.seesState("lead", "idle");
  const terminal = world.terminal({ command: [process.execPath, CLI, "list"], columns: 70 });
  await terminal.shows("~/project");
  const rows = terminal
    .tmux("capture-pane", "-p", "-S", "-")
    .split("\n")
    .filter((row) => row && !row.includes("Pane is dead"));
  expect(rows.sort()).toEqual([
    expect.stringMatching(/^NAME +ID +STATE +MODEL +DIRECTORY$/),
    expect.stringMatching(/^lead +\w{8} +idle +scripted-\d +~\/project$/),
    expect.stringMatching(/^worker +\w{8} +failed: "402.*… +scripted-\d +~\/project$/),
  ]);
});

test("across a link, a wait goes on while a far worker's helper works, and ends when that one only waits", async ({
  fleet,
}) => {
  const [near, far] = [fleet.add("near"), fleet.add("far")];
  const [lead, api, web] = await Promise.all([near.pi(NEW_PI, "lead"), far.pi(NEW_PI, "api"), far.pi(NEW_PI, "web")]);
  await link(near, ["far", "--", ...far.stdio]);
  await near.sees("api@far");
  await delegate(lead, "api@far");
  (await api.model.next()).intercom(send("web"));
  await api.result();
  await near.seesState("api@far", "idle");
  expect((await near.cli(["wait", "lead", "--timeout-ms", "2000"])).stderr).toMatch(/E_TIMEOUT.*waiting for api@far/);
  (await web.model.next()).intercom({ action: "wait" });
  expect(await resultOfWait(lead)).toMatch(
    /to api@far is still open, but stuck: it is waiting for web@far, which is waiting for mail\./,
  );
});
