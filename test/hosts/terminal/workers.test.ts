// A lead starts, stops and closes workers, and the person finds them again.

import { chmodSync, readdirSync, readFileSync, rmSync, symlinkSync } from "node:fs";
import { dirname, join } from "node:path";
import { describe, expect } from "vitest";
import { closePane } from "../../../client/panes/start-session.ts";
import { HOSTS, NEW_PI } from "../../support/hosts.ts";
import { HAS_TMUX, Terminal } from "../../support/terminal.ts";
import { test } from "../../support/test.ts";
import { until } from "../../support/until.ts";
import { installPi, processesOf } from "../../support/workers.ts";
import { isAlive, killAndWait, signal } from "../../support/world.ts";

const task = (to, more) => ({ action: "send", to, kind: "task", message: `Do ${to}.`, start: true, ...more });

/** A model in the middle of a run. `use` makes these calls in one step, and gives their results. */
function driver(model, first) {
  let turn = first;
  return {
    async use(...calls) {
      turn.calls(...calls.map((args) => ["intercom", args]));
      turn = await model.next();
      return turn.results.join("\n");
    },
    say: (text) => turn.say(text),
    async woken() {
      turn = await model.next();
      return turn.news;
    },
  };
}

async function leadIn(world, host, options) {
  const pi = await world.terminalPi(host, "lead", options);
  await pi.submit("Use workers.");
  return Object.assign(pi, driver(pi.model, await pi.model.next()));
}

/** A killed process shows as dead before its last thread has let go of its connection. */
async function crash(world, name) {
  const { id, pid } = await world.sees(name);
  await killAndWait(pid);
  await until(async () => !(await world.cli(["list", "--json"])).stdout.includes(`"id":"${id}"`));
}

async function runsTool(world, turn, name) {
  turn.calls(["bash", { command: world.gate().command }]);
  return world.sees((session) => session.name === name && session.state?.tool === "bash");
}

describe.runIf(HAS_TMUX).each(HOSTS)("on pi $version", (host) => {
  test("three workers can be read, leave the keyboard alone, and have the lead's folder, model and variables", async ({
    world,
  }) => {
    await installPi(world, host);
    const argumentLog = join(world.home, "tmux.log");
    const tmux = (await world.run("sh", ["-c", "command -v tmux"])).stdout.trim();
    chmodSync(
      world.file(join(world.home, "bin/tmux"), `#!/bin/sh\necho "$@" >> '${argumentLog}'\nexec '${tmux}' "$@"\n`),
      0o755,
    );
    const secret = "s3cret '$(x)'\nline";
    const lead = await leadIn(world, host, {
      columns: 170,
      through: [
        "sh",
        "-c",
        '. "$0"; exec "$@"',
        world.file(join(world.home, "env"), `export API_KEY="${secret.replace("$", "\\$")}"`),
      ],
    });
    lead.type("half a thought");
    const results = await lead.use(...["api", "web", "db"].map((to) => task(to, { noWake: true })));
    expect(results.match(/was started in a new (pane|tmux window)\./g).sort()).toEqual([
      "was started in a new pane.",
      "was started in a new tmux window.",
      "was started in a new tmux window.",
    ]);
    lead.type(" more");
    await lead.shows("half a thought more");
    const widths = lead.tmux("list-panes", "-a", "-F", "#{pane_width}").trim().split("\n").map(Number);
    expect([widths.length, Math.min(...widths) >= 80]).toEqual([4, true]);

    const api = await world.sees("api");
    expect(api).toMatchObject({ cwd: world.cwd, model: lead.model.id });
    expect(readFileSync(`/proc/${api.pid}/environ`, "utf8")).toContain(`API_KEY=${secret}\0`);
    expect([readFileSync(argumentLog, "utf8").includes("s3cret"), readdirSync(world.paths.starts)]).toEqual([
      false,
      [],
    ]);
    expect(await lead.use(task("api", { noWake: true }))).not.toContain("started");

    lead.tmux("send-keys", "-t", api.tmuxPane, "/new", "Enter");
    await world.sees(({ name, id }) => name === "api" && id !== api.id);
    expect(await lead.use({ action: "close", to: "@project" })).toMatch(/^(Closed \w+\..*\n?){3}$/);
    expect(lead.tmux("list-panes", "-a", "-F", "x")).toBe("x\n");
  });

  test("a closed worker's pane is gone, even if tmux would have kept it", async ({ world }) => {
    await installPi(world, host);
    const lead = await leadIn(world, host);
    await lead.use(task("api", { noWake: true }));
    lead.tmux("set-option", "-p", "-t", (await world.sees("api")).tmuxPane, "remain-on-exit", "on");
    expect(await lead.use({ action: "close", to: "api" })).toMatch(/^Closed api\./);
    expect(lead.tmux("list-panes", "-a", "-F", "x")).toBe("x\n");
  });

  test("a lead stops a worker and wakes it, closes it in a tool with all that it started, and resumes it", async ({
    world,
  }) => {
    const models = await installPi(world, host, ["api", "helper"]);
    const [root, worktree] = world.repository("shop", "paging");
    const lead = await leadIn(world, host, { cwd: root });
    const mine = await world.pi(host, "mine", { cwd: root });
    await lead.use(task("api", { cwd: worktree }));
    await runsTool(world, await models.api.next(), "api");
    expect(await lead.use({ action: "stop", to: "mine" }, { action: "close", to: "mine" })).toMatch(
      /^E_NOT_ALLOWED.*\nE_NOT_ALLOWED/,
    );
    const again = await lead.use(
      { action: "stop", to: "api" },
      { action: "send", to: "api", kind: "info", message: "Use cursors." },
    );
    expect(again).toMatch(/^Stopped api\. Its task is paused.*\nMessage sent to api in \S+\n/);
    const resumed = await models.api.next();
    expect(resumed.news).toContain("Use cursors.");

    resumed.intercom(task("helper"));
    const helper = await runsTool(world, await models.helper.next(), "helper");
    const api = await runsTool(world, await models.api.next(), "api");
    const calls = () => [models.api.turns.length, models.helper.turns.length];
    const before = calls();
    expect(await lead.use({ action: "close", to: "api" })).toBe(
      "Closed api. Cancelled 1 task that it held and 1 task that it had given.\nClosed helper. Cancelled 1 task that it held.",
    );
    expect([isAlive(api.pid), isAlive(helper.pid), isAlive(mine.process.child.pid), calls()]).toEqual([
      false,
      false,
      true,
      before,
    ]);
    await until(() => processesOf(world, /gate-/).length === 0);
    expect(await lead.use({ action: "pending" })).not.toContain("task");

    expect(await lead.use(task("api", { message: "One more." }))).toContain("was resumed in a new tmux window");
    expect((await models.api.next()).text).toMatch(
      /Do api\.[\s\S]*Use cursors[\s\S]*lead has cancelled it[\s\S]*One more/,
    );
    expect(await world.sees("api")).toMatchObject({ id: api.id, cwd: worktree });
  });

  test("Escape at a lead tells of its workers, and the person closes one from the overlay and the rest with the command", async ({
    world,
  }) => {
    const models = await installPi(world, host, ["api", "web"]);
    const lead = await leadIn(world, host);
    await lead.use(task("api"), task("web"));
    lead.say();
    (await models.api.next()).work();
    await models.api.next();
    const [api, web] = [await world.sees("api"), await runsTool(world, await models.web.next(), "web")];
    lead.press("Escape");
    await lead.shows(/2 workers are still at work \(\w+, \w+\)\. To stop them: \/intercom stop @project/);

    lead.press("M-m");
    await lead.shows(/→ {3}api/);
    lead.press("C-q");
    await lead.shows("Press ctrl+q again to close api");
    expect(isAlive(api.pid)).toBe(true);
    lead.press("C-q");
    await lead.shows("Closed api. Cancelled 1 task that it held.");
    expect(await lead.woken()).toContain("your user has cancelled it");

    signal(web.pid, "SIGSTOP");
    expect(await world.cli(["close", "@project"])).toEqual({
      code: 0,
      stdout: "Closed web. Cancelled 1 task that it held.\n",
      stderr: "",
    });
    await until(() => !isAlive(web.pid));
    const byHand = await world.pi(host, undefined, { args: ["--session", api.sessionFile] });
    expect(await world.sees("api")).toMatchObject({ pid: byHand.process.child.pid });
    expect(await lead.use({ action: "close", to: "api" })).toContain("E_NOT_ALLOWED");
  });

  test("after a reboot the team is opened again, once, and only a worker that was cut off calls its model", async ({
    world,
  }) => {
    const models = await installPi(world, host, ["lead", "api", "web", "db", "early"]);
    const lead = await leadIn(world, host);
    await lead.use(...["api", "web", "db"].map((to) => task(to)));
    (await models.web.next()).intercom({ action: "reply", kind: "result", message: "Done." });
    (await models.web.next()).say();
    await runsTool(world, await models.api.next(), "api");
    await runsTool(world, await models.db.next(), "db");
    await world.cli(["stop", "db"]);
    await lead.use({ action: "wait", to: "web", timeoutMs: 1 });
    lead.say();
    await world.seesState("lead", "idle");
    const bystander = await world.pi(host, "bystander");
    await bystander.finish(await bystander.prompt());
    const pids = processesOf(world, /./);
    for (const pid of pids) signal(pid, "SIGSTOP");
    await Promise.all(pids.map((pid) => killAndWait(pid)));

    const { stdout, code } = await world.cli(["resume", "@project"]);
    expect([
      code,
      stdout
        .replaceAll(" in a detached tmux session (to see it: tmux attach -t intercom-project)", "")
        .split("\n")
        .sort(),
    ]).toEqual([
      0,
      ["", "api was resumed. It goes on with its task.", "db was resumed.", "lead was resumed.", "web was resumed."],
    ]);
    const turn = await models.api.next();
    expect(turn.text).toMatch(/Do api\.[\s\S]*Go on where you left off/);
    await world.seesState("db", "stopped");
    await world.seesState("web", "idle");
    expect((await world.cli(["resume", "@project"])).stdout).toMatch(/^(\w+ is running\.\n){4}$/);
    expect((await world.run("tmux", ["list-windows", "-a", "-F", "#W"])).stdout.split("\n").sort()).toEqual([
      "",
      "api",
      "db",
      "lead",
      "web",
    ]);
    expect([models.web.turns.length, models.db.turns.length]).toEqual([2, 1]);

    models.lead.script = (each) => each.say();
    turn.intercom({ action: "reply", kind: "result", message: "The paging is in." });
    await until(() => models.lead.turns.at(-1)?.news.includes("The paging is in."));
    expect(models.lead.turns.at(-1).text).toContain("Use workers.");
    expect(models.lead.turns.at(-1).text).not.toMatch(/to api is paused/);

    expect((await world.cli(["continue", "@project"])).stdout).toContain("db goes on.");
    expect((await models.db.next()).text).toMatch(/Do db\.[\s\S]*Go on where you left off/);
    expect((await world.cli(["close", "lead"])).stdout.match(/^Closed/gm)).toHaveLength(4);
  });

  test("a pi that is closed leaves its terminal as it found it", async ({ world }) => {
    const pi = await world.terminalPi(host, "lead");
    await pi.submit("Work.");
    await runsTool(world, await pi.model.next(), "lead");
    const bytes = pi.record();
    expect((await world.cli(["close", "lead"])).stdout).toBe("Closed lead.\n");
    await until(() => pi.tmux("display", "-p", "#{pane_dead}").trim() === "1");
    expect(pi.tmux("display", "-p", "#{pane_dead_signal}").trim()).toBe("");
    // The cursor is shown, and bracketed paste is off.
    await until(() => bytes().includes("\x1b[?25h") && bytes().includes("\x1b[?2004l"));
    expect(pi.model.turns).toHaveLength(1);
  });
});

describe.runIf(HAS_TMUX)("with the newest pi", () => {
  test("a start leaves no session but the worker, also after a restart of the broker", async ({ world }) => {
    const models = await installPi(world, NEW_PI, ["api"]);
    const lead = await world.pi(NEW_PI, "lead");
    await lead.use(task("api"));
    await models.api.next();
    await world.killBroker();
    const known = JSON.parse((await world.cli(["list", "--all", "--json"])).stdout);
    expect(known.map(({ name }) => name).sort()).toEqual(["api", "lead"]);
  });

  test("outside tmux, workers run in a detached session whose shells are nobody's; without tmux, the error says so", async ({
    world,
  }) => {
    const models = await installPi(world, NEW_PI, ["api"]);
    const lead = await world.pi(NEW_PI, "lead", { env: { SHOP_KEY: "s3cret" } });
    expect((await lead.use(task("api"))).text).toContain(
      "started in a detached tmux session (to see it: tmux attach -t intercom-project).",
    );
    expect((await models.api.next()).news).toContain("Do api.");
    expect((await world.run("tmux", ["show-environment", "-g"])).stdout).not.toMatch(/PI_INTERCOM|s3cret/);

    const bare = world.folder("bare");
    symlinkSync(process.execPath, join(bare, "node"));
    const other = await world.pi(NEW_PI, "other", { env: { PATH: bare } });
    expect((await other.use(task("web"))).text).toMatch(/^E_PANE: .*tmux, which is not installed\. Install it/);
    expect((await world.cli(["list", "--all"])).stdout).not.toContain("web");
    expect(readdirSync(world.paths.starts)).toEqual([]);
  });

  test("the question of trust is left to the person, who is called; the task waits, also through a restart of the broker", async ({
    world,
  }) => {
    const [calls, models] = [world.recordCalls(), await installPi(world, NEW_PI, ["api", "web"])];
    const [root, ...worktrees] = world.repository("shop", "paging", "cart");
    for (const worktree of worktrees) world.file(join(worktree, ".pi/settings.json"), "{}");
    const lead = await leadIn(world, NEW_PI, { cwd: root });
    const result = await lead.use(task("api", { cwd: worktrees[0] }), task("web", { cwd: worktrees[1] }));
    expect(result).toMatch(
      /It is a task[\s\S]*has not joined yet\. It shows "Trust project folder\?"\. Only your user may answer/,
    );
    expect(await lead.use({ action: "list" })).toMatch(
      /api \(\w+\).*needs its person: a dialog "Trust project folder\?".*Do api/,
    );
    await world.killBroker();
    expect(await lead.use(task("api", { message: "And this." }))).not.toContain("started");
    lead.say();
    await until(() => calls().length === 2);
    expect(
      calls()
        .map(({ title }) => title)
        .sort(),
    ).toEqual(["shop: api stands at a dialog", "shop: web stands at a dialog"]);

    lead.tmux("kill-window", "-t", ":web");
    expect(await lead.woken()).toMatch(/to web is paused.*it has left/);
    expect(lead.tmux("capture-pane", "-p", "-t", ":api")).toContain("Trust project folder?");
    lead.tmux("send-keys", "-t", ":api", "Enter");
    const turn = await models.api.next();
    expect(turn.news).toMatch(/Do api\.[\s\S]*And this\./);
    turn.say("Both done.");
    lead.say();
    expect(await lead.woken()).toContain("Both done.");
    expect(await lead.use({ action: "close", to: "api" })).toBe("Closed api.");
  });

  test("a pi that exits at once gives its output and status, and after three no more are tried until the person writes", async ({
    world,
  }) => {
    await installPi(world, NEW_PI);
    const log = join(world.home, "starts");
    world.file(join(world.home, "bin/pi"), `#!/bin/sh\necho x >> '${log}'; echo 'No API key found.' >&2; exit 3\n`);
    const lead = await leadIn(world, NEW_PI);
    for (const name of ["a", "b", "c"])
      expect(await lead.use(task(name))).toMatch(
        /^E_PANE: .*it exited with status 3\. Its last output: "No API key found\."/,
      );
    expect(await lead.use(task("d"))).toContain("no more are tried until your user writes");
    expect([readFileSync(log, "utf8"), lead.tmux("list-panes", "-a", "-F", "x")]).toEqual(["x\nx\nx\n", "x\n"]);
    await lead.submit("I have logged in.");
    await lead.use({ action: "pending" });
    expect(await lead.use(task("d"))).toContain("status 3");
  });

  test("the limit counts workers of workers, wherever they run; a closed worker with a task is listed, and one whose folder is gone says so", async ({
    world,
  }) => {
    world.config({ maxStarted: 2 });
    const models = await installPi(world, NEW_PI, ["api", "helper"]);
    const lead = await leadIn(world, NEW_PI);
    await lead.use(task("api", { cwd: world.folder("one") }));
    const api = driver(models.api, await models.api.next());
    const results = await api.use(
      task("helper", { cwd: world.folder("two") }),
      task("third", { cwd: world.folder("three") }),
    );
    expect(results).toMatch(
      /was started[\s\S]*E_TOO_MANY_SESSIONS: 2 started sessions are running in this project \(api, helper\), and the limit is 2/,
    );

    await killAndWait((await world.sees("api")).pid);
    await until(async () => (await world.cli(["peek", "api"])).stdout.includes("paused"));
    expect(await lead.use({ action: "list", to: "@project" })).toMatch(
      /Not connected, and holding tasks:\*\*\n• api .*\[away\] task \w+ of yours.*Do api/,
    );
    rmSync(join(world.home, "one"), { recursive: true });
    expect(await lead.use(task("api"))).toContain("is not a directory. It was that of api.");
  });

  test("a worker that died leaves its own to be closed, one that resumes its lead does not own it, and /new changes neither", async ({
    world,
  }) => {
    const models = await installPi(world, NEW_PI, ["lead", "api", "helper"]);
    const first = await leadIn(world, NEW_PI);
    await first.use(task("api"));
    const api = driver(models.api, await models.api.next());
    await api.use(task("helper", { noWake: true, kind: "info" }));
    await crash(world, "lead");
    expect(await api.use({ action: "ask", to: "lead", message: "There?", start: true, timeoutMs: 1 })).toContain(
      "E_ASK_TIMEOUT",
    );
    const lead = driver(models.lead, await models.lead.next());
    expect(await api.use({ action: "close", to: "lead" })).toContain("E_NOT_ALLOWED");

    const before = await world.sees("helper");
    first.tmux("send-keys", "-t", before.tmuxPane, "/new", "Enter");
    const renewed = await world.sees(({ name, id }) => name === "helper" && id !== before.id);
    await api.use({ action: "send", to: renewed.id, kind: "info", message: "After the new start." });
    (await models.helper.next()).say();
    await world.seesState("helper", "idle");
    await api.use({ action: "close", to: renewed.id }, task("helper", { noWake: true, kind: "info" }));
    expect((await world.sees("helper")).id).toBe(renewed.id);

    await crash(world, "api");
    expect(await lead.use({ action: "close", to: "@project" })).toBe("Closed helper.");
  });

  test("when a session does not end, those that were closed are still listed", async ({ world }) => {
    const models = await installPi(world, NEW_PI, ["api"]);
    const lead = await world.pi(NEW_PI, "lead");
    await lead.use(task("api"));
    await models.api.next();
    signal(lead.process.child.pid, "SIGSTOP");
    const { code, stdout, stderr } = await world.cli(["close", "lead", "--json"]);
    signal(lead.process.child.pid, "SIGCONT");
    expect([code, stderr]).toEqual([1, expect.stringContaining("lead did not end")]);
    expect(JSON.parse(stdout)).toMatchObject([{ session: { name: "api" }, wasRunning: true, cancelled: 1 }]);
  });

  test("a worker that is closed before it has joined can be started again at once", async ({ world }) => {
    await installPi(world, NEW_PI);
    const cwd = dirname(dirname(world.file(join(world.home, "untrusted/.pi/settings.json"), "{}")));
    const lead = await leadIn(world, NEW_PI);
    await lead.use(task("api", { cwd }));
    expect(await lead.use({ action: "close", to: "api" }, task("api", { cwd }))).toMatch(
      /^Closed api\.[\s\S]*has not joined yet/,
    );
    expect(lead.tmux("list-windows", "-F", "#W").match(/api/g)).toHaveLength(1);
  });
});

test.runIf(HAS_TMUX)(
  "closing a pane of a tmux server that has gone spares the new server's pane with that id",
  async ({ world }) => {
    const options = { command: ["cat"], cwd: world.cwd };
    const paneOf = ({ tmux, socket, pids }) => ({
      program: "tmux",
      id: tmux("display", "-p", "#{pane_id}").trim(),
      pid: pids[0],
      socket,
    });
    const first = world.terminal(options);
    const gone = paneOf(first);
    await Promise.all(first.pids.map((pid) => killAndWait(pid)));

    const second = new Terminal(first.socket, world.env, options);
    world.onClose(() => Promise.all(second.pids.map((pid) => killAndWait(pid))));
    const present = paneOf(second);
    second.tmux("new-window", "-d", "cat");
    const panes = () => second.tmux("list-panes", "-a", "-F", "#{pane_id}").trim().split("\n");
    expect(present.id).toBe(gone.id);

    await closePane(gone);
    expect(panes()).toContain(present.id);
    await closePane(present);
    expect(panes()).not.toContain(present.id);
  },
);
