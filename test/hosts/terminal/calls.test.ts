// The person walks away, is called, and answers from elsewhere.
import { existsSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { describe, expect } from "vitest";
import { CLI, HOSTS, NEW_PI } from "../../support/hosts.ts";
import { link } from "../../support/machines.ts";
import { HAS_TMUX } from "../../support/terminal.ts";
import { test } from "../../support/test.ts";
import { occurrences, until } from "../../support/until.ts";

const NOTIFICATION = "\x1b]777;notify;";
const HOSTILE = "Euros\x07\x1b]0;pwned\x07; or $(touch pwned) `touch pwned`\u009c\ndollars?";
const OUTSIDE_TMUX = ["env", "-u", "TMUX", "-u", "TMUX_PANE"];

/** Has the lead give each worker a task, and returns the turns in which they read them. */
async function delegate(lead, workers) {
  await lead.submit("Delegate.");
  const tasks = Object.keys(workers).map((to) => [
    "intercom",
    { action: "send", to, kind: "task", message: `Do ${to}.` },
  ]);
  (await lead.model.next()).calls(...tasks);
  (await lead.model.next()).say("Delegated.");
  return Promise.all(Object.values(workers).map(({ model }) => model.next()));
}

async function giveResult(turn, { model }, message = "It is done.") {
  turn.intercom({ action: "reply", kind: "result", message });
  (await model.next()).say();
}

/** A phone's shell. */
function runInTerminal(world, args, columns = 45) {
  return world.terminal({ command: [process.execPath, CLI, ...args], columns, rows: 60 });
}

describe.runIf(HAS_TMUX).each(HOSTS)("on pi $version", (host) => {
  test("a worker's question calls once, is answered from a phone after its wait, and reaches the lead", async ({
    world,
  }) => {
    const calls = world.recordCalls();
    const [lead, api] = [await world.terminalPi(host, "lead"), await world.terminalPi(host, "api")];
    const elsewhere = await world.terminalPi(host, "other", { cwd: world.folder("site") });
    const [turn] = await delegate(lead, { api });
    turn.intercom({ action: "ask", to: "@user", message: "Euros or dollars?", timeoutMs: 500 });
    (await api.model.next()).say("I have asked.");
    for (const pi of [lead, api]) await pi.shows("intercom: api needs you");
    expect(elsewhere.screen).not.toContain("needs you");
    await world.killBroker();
    await world.seesState("api", "needs-person");
    expect((await world.cli(["list"])).stdout).toMatch(/api .*needs its person: a question "Euros or dollars\?"/);
    const [{ id }] = calls();
    expect((await world.cli(["pending"])).stdout).toMatch(new RegExp(`api → @user .* late +${id.slice(-8)} +Euros`));

    const phone = runInTerminal(world, ["answer"]);
    await phone.shows(/api asks you[\s\S]*Euros or dollars\?[\s\S]*Your answer/);
    phone.paste("Euros.\nRound them down.\n");
    await phone.shows("Answered api.");
    const woken = await api.model.next();
    expect(woken.news).toContain(
      '**Your user answers:** (to your question "Euros or dollars?")\nEuros.\nRound them down.',
    );
    await lead.hides("intercom: api needs you");
    await giveResult(woken, api);
    const report = await lead.model.next();
    expect(report.news).toContain('and that your user answered "Euros. Round them down."');
    report.say("Merged.");
    await until(() => calls().length > 1);
    expect(calls()).toMatchObject([
      { event: "needs-you", title: "project: api asks you", text: "Euros or dollars?", project: world.cwd },
      { event: "team-idle", title: "project: the team has finished", text: "1 task done, 0 stuck. lead: Merged." },
    ]);
  });

  test("a question is answered in another pi's overlay, settled by typing at its asker, and outlasts its terminal", async ({
    world,
  }) => {
    const [lead, api] = [await world.terminalPi(host, "lead"), await world.terminalPi(host, "api")];
    const [turn] = await delegate(lead, { api });
    turn.intercom({ action: "ask", to: "@user", message: "Which port?" });
    await lead.shows("api needs you: Which port? (answer with alt+m)");
    lead.press("M-m");
    await lead.shows(/→ \? api +needs you/);
    lead.press("Enter");
    await lead.shows("Answer api");
    await lead.submit("8080");
    const answered = await api.model.next();
    expect(answered.results).toEqual(["**Your user answers:**\n8080"]);

    answered.intercom({ action: "ask", to: "@user", message: "Which host?" });
    await lead.shows("Which host?");
    await api.submit("Use localhost");
    const typed = await api.model.next();
    expect(typed.news).toContain("Use localhost");
    expect(typed.news).not.toContain("still open");
    await lead.hides("intercom: api needs you");

    typed.intercom({ action: "ask", to: "@user", message: "Which user?" });
    await lead.shows("Which user?");
    api.tmux("kill-server");
    expect((await lead.model.next()).news).toContain("it has left");
    const [{ id }] = JSON.parse((await world.cli(["answer", "--json"])).stdout);
    expect(await world.cli(["answer", id, "root"])).toEqual({ code: 0, stdout: "Answered api.\n", stderr: "" });
    const heir = await world.terminalPi(host, "api");
    expect((await heir.model.next()).news).toMatch(/to your question "Which user\?"\)\nroot/);
  });

  test("a call reaches the terminal from a hidden window of a default tmux, and a peer's text stays text", async ({
    world,
  }) => {
    const [stdin, variables] = [join(world.home, "stdin"), join(world.home, "variables")];
    const script = `cat > '${stdin}'; printf '%s\\n' "$PI_INTERCOM_TITLE" "$PI_INTERCOM_TEXT" "$PI_INTERCOM_SESSION_ID" "$0" > '${variables}'`;
    world.config({ notifyCommand: ["sh", "-c", script, "$HOME; *"] });
    const api = await world.terminalPi(host, "api");
    await api.submit("Go.");
    const turn = await api.model.next();
    api.tmux("new-window", "-n", "editor", "cat");
    const desk = world.terminal({ command: [...OUTSIDE_TMUX, "tmux", "-S", api.socket, "attach"] });
    await desk.shows("1:editor*");
    const bytes = desk.record();
    turn.intercom({ action: "ask", to: "@user", message: HOSTILE });

    const text = "Euros; or $(touch pwned) `touch pwned` dollars?";
    const sequence = `${NOTIFICATION}project: api asks you;${text.replace(";", ",")}\x07`;
    await until(
      () => bytes().includes(sequence) && occurrences(bytes(), "\x07") === 2,
      () => JSON.stringify(bytes()),
    );
    await until(() => existsSync(variables) && readFileSync(variables, "utf8"));
    expect(readFileSync(variables, "utf8")).toBe(`project: api asks you\n${text}\n\n$HOME; *\n`);
    expect(readFileSync(stdin, "utf8")).toMatch(/^[^\n]+\n$/);
    expect(JSON.parse(readFileSync(stdin, "utf8"))).toMatchObject({ event: "needs-you", text });
    expect(existsSync(join(world.home, "pwned"))).toBe(false);
  });

  test("the person lets a stopped worker go on, and cancels tasks from the overlay and the command", async ({
    world,
  }) => {
    const [lead, api] = [await world.terminalPi(host, "lead"), await world.terminalPi(host, "api")];
    await delegate(lead, { api });
    for (const goOn of ["command", "overlay"]) {
      api.press("Escape");
      await world.seesState("api", "stopped");
      if (goOn === "command") {
        expect((await world.cli(["team"])).stdout).toMatch(
          /PAUSED\n {2}api for lead · \d+s · \w{8}\n {4}Do api\.\n {4}It is stopped\./,
        );
        expect((await world.cli(["continue", "@project"])).stdout).toBe(
          "lead is idle, so it was left alone.\napi goes on.\n",
        );
      } else {
        lead.press("M-m");
        await lead.shows("ctrl+g continue");
        lead.press("C-g");
      }
      expect((await api.model.next()).news).toMatch(/You still hold task[\s\S]*Go on where you left off/);
    }
    lead.press("C-k");
    await lead.shows("Cancel a task of api");
    lead.press("Enter");
    await lead.shows("Cancelled the task of api. lead is told.");
    const told = await lead.model.next();
    expect(told.news).toContain("has ended: your user has cancelled it");
    api.model.turns.at(-1).work();
    expect((await api.model.next()).news).toContain("your user has cancelled it. Do no more for it");

    told.intercom({ action: "send", to: "api", kind: "task", message: "Another." });
    const [, id] = /Id: (\w+)/.exec((await lead.model.next()).news);
    const inAgent = await world.cli(["cancel", id], { env: { CLAUDECODE: "1" } });
    expect(inAgent).toMatchObject({ code: 1, stderr: expect.stringContaining("E_NOT_ALLOWED") });
    expect((await world.cli(["cancel", id])).stdout).toContain("Cancelled the task of api. lead is told");
    await lead.shows(/× api +cancelled/);
  });
});

describe.runIf(HAS_TMUX)("with the newest pi", () => {
  test("three workers that finish at different times give one call, and the team can be read after all have closed", async ({
    world,
  }) => {
    const calls = world.recordCalls();
    const open = (name) => world.terminalPi(NEW_PI, name, { through: OUTSIDE_TMUX });
    const [lead, api, web, db] = [await open("lead"), await open("api"), await open("web"), await open("db")];
    const records = [lead, api, web, db].map((pi) => pi.record());
    const turns = await delegate(lead, { api, web, db });
    for (const [index, worker] of [api, web, db].entries()) {
      // The lead rests for longer than a standstill lasts while the last two are at work.
      if (index > 0) await until(async () => Date.now() - (await world.seesState("lead", "idle")).since > 6000);
      expect(calls()).toEqual([]);
      await giveResult(turns[index], worker, `Part ${index + 1} is in.`);
      (await lead.model.next()).say("All merged.");
    }
    await until(() =>
      records[0]().includes(
        `\x07${NOTIFICATION}project: the team has finished;3 tasks done, 0 stuck. lead: All merged.\x07`,
      ),
    );
    for (const pi of [lead, api, web, db]) pi.tmux("kill-server");
    await until(() => !world.brokerPid);

    const { stdout } = await world.cli(["team"], { cwd: world.folder("elsewhere") });
    expect(stdout).toMatch(/^~\/project\n\nDONE\n {2}db · \d+s ago · show \w{8}\n {4}Do db\.\n {4}→ Part 3 is in\.\n/);
    expect(stdout).toMatch(/api +away +210 tokens\n.*\n +lead +away +525 tokens\n.*\n +in all +1k tokens\n$/);
    expect((await world.cli(["show", /show (\w+)/.exec(stdout)[1]])).stdout).toContain("Part 3 is in.");
    const [team] = JSON.parse((await world.cli(["team", "--json"])).stdout);
    expect(team).toMatchObject({ project: world.cwd, tokensUsed: 1155, needs: [], paused: [], working: [] });
    await until(() => !world.brokerPid);
    expect(calls()).toMatchObject([{ event: "team-idle", done: 3, stuck: 0 }]);
    expect(records.map((bytes) => occurrences(bytes(), NOTIFICATION))).toEqual([1, 0, 0, 0]);
  });

  test("a team whose lead exited before its result came does not look finished", async ({ world }) => {
    const calls = world.recordCalls();
    const [lead, api] = [await world.terminalPi(NEW_PI, "lead"), await world.terminalPi(NEW_PI, "api")];
    const [turn] = await delegate(lead, { api });
    await world.seesState("lead", "idle");
    lead.tmux("kill-server");
    await until(async () => /lead +away/.test((await world.cli(["team"])).stdout));
    await giveResult(turn, api);
    await until(() => calls().length > 0);
    expect(calls()[0]).toMatchObject({ title: "project: the team is stuck", done: 1, stuck: 0 });
    expect.soft(calls()[0].text).toMatch(/^1 task done\. lead has exited, and has unread mail\./);
    expect((await world.cli(["team"], { cwd: world.folder("elsewhere") })).stdout).toContain(
      "PAUSED\n  lead\n    It exited before a result came for it.\n    To open it, in ~/project: pi-intercom resume @project\n\nDONE",
    );

    const heir = await world.terminalPi(NEW_PI, "lead");
    const report = await heir.model.next();
    expect(report.news).toContain("It is done.");
    report.say("Merged.");
    await world.seesState("lead", "idle");
    expect((await world.cli(["team"])).stdout).not.toContain("PAUSED");
  });

  test("a dialog, a question left by a model and a usage limit each call once", async ({ world }) => {
    const calls = world.recordCalls({ notifyTerminal: false });
    world.piSettings({ retry: { enabled: false } });
    const gate = world.extension(
      'pi.on("tool_call", async (e, ctx) => { if (e.toolName === "bash") await ctx.ui.confirm("Run it?", "rm"); });',
    );
    const lead = await world.terminalPi(NEW_PI, "lead");
    const api = await world.terminalPi(NEW_PI, "api", { args: ["-e", gate] });
    const [turn] = await delegate(lead, { api });
    turn.work();
    await until(() => calls()[0]);
    await lead.shows("api stands at a dialog: Run it? (answer in its terminal)");
    api.press("Enter");

    (await api.model.next()).intercom({ action: "ask", to: "lead", message: "Which port?" });
    lead.model.script = (each) => each.say("Which port shall api use?");
    const unanswered = await api.model.next();
    const { id } = await until(() => calls()[1]);
    expect((await world.cli(["answer"])).stdout).toMatch(
      /api asked lead, which has left it to you\n.*\n {2}Which port\?/,
    );
    await world.cli(["answer", id, "-"], { input: "8080\n" });
    unanswered.work();
    await api.shows("Run it?");
    api.press("Enter");
    const answered = await api.model.next();
    expect(answered.news).toContain("8080");

    answered.fail(429, "Usage limit reached. Try again in 20 minutes.");
    await until(() => calls()[2]);
    expect(calls()).toMatchObject([
      { event: "needs-you", kind: "dialog", text: "Run it?" },
      { event: "needs-you", kind: "unanswered", text: "Which port?" },
      { event: "paused", until: (await world.seesState("api", "held-up")).until },
    ]);
    expect([lead, api].map((pi) => pi.tmux("display", "-p", "#{window_bell_flag}"))).toEqual(["0\n", "0\n"]);
  });

  test("an answer is refused in a model's shell, and one to a question that has ended answers no other", async ({
    world,
  }) => {
    const api = await world.terminalPi(NEW_PI, "api");
    const script = await world.library("ci");
    const withdraw = new AbortController();
    script.ask("@user", "Deploy to staging?", { signal: withdraw.signal }).catch(() => undefined);
    await api.shows("intercom: ci needs you");
    const second = script.ask("@user", "Deploy to production?");
    await api.shows("ci and 1 more need you");
    await script.send("@user", "The build is green.");
    await api.shows("1 note for you");
    const [{ id }] = JSON.parse((await world.cli(["answer", "--json"])).stdout);

    await api.submit("Answer it.");
    (await api.model.next()).calls(["bash", { command: `'${process.execPath}' '${CLI}' answer ${id} yes` }]);
    expect((await api.model.next()).news).toContain(
      "E_NOT_ALLOWED: An answer counts as the person's, and this is a shell of pi.",
    );

    const phone = runInTerminal(world, ["answer"]);
    await phone.shows(/staging[\s\S]*Your answer/);
    withdraw.abort();
    await api.hides("ci and 1 more need you");
    await phone.submit("yes");
    await phone.shows(/has ended\s+meanwhile[\s\S]*production[\s\S]*Your answer/);
    await phone.submit("no way");
    expect(await second).toMatchObject({ text: "no way", byHand: true, from: { id: "@user" } });
    await phone.shows("The build is green.");
    await api.hides("1 note for you");
    expect(await world.cli(["answer", id, "yes"])).toMatchObject({
      code: 1,
      stderr: expect.stringContaining("No open question"),
    });
  });

  test("a server's question reaches the person's machine, and its answer goes back", async ({ fleet }) => {
    const [laptop, dev] = [fleet.add("laptop"), fleet.add("dev")];
    const calls = laptop.recordCalls({ crossMachine: { machineName: "laptop" } });
    const [lead, api] = [await laptop.terminalPi(NEW_PI, "lead"), await dev.terminalPi(NEW_PI, "api")];
    await link(laptop, ["dev", "--", ...dev.stdio]);
    const [turn] = await delegate(lead, { "api@dev": api });
    turn.intercom({ action: "ask", to: "@user", message: "Euros or dollars?" });
    await lead.shows("intercom: api@dev needs you");
    expect((await laptop.cli(["team"])).stdout).toMatch(/^~\/project\n\nNEEDS YOU\n {2}api@dev asks you/);
    const { id } = await until(() => calls()[0]);
    expect((await laptop.cli(["answer", id, "Euros."])).stdout).toBe("Answered api@dev.\n");
    (await api.model.next()).say("In euros now.");
    const report = await lead.model.next();
    expect(report.news).toContain('your user answered "Euros."');
    report.say();
    await until(() => calls()[1]);
    expect(calls()).toMatchObject([
      { title: "project: api@dev asks you", project: `dev:${dev.cwd}` },
      { event: "team-idle", done: 1 },
    ]);
  });
});
