import { expect } from "vitest";
import { NEW_PI, ROOT } from "../support/hosts.ts";
import { HAS_TMUX } from "../support/terminal.ts";
import { test } from "../support/test.ts";
import { occurrences, until } from "../support/until.ts";
import { BUN, prepareOmp, startOmp } from "./support/omp.ts";

function expectNoComplaints(omp) {
  expect(omp.events.filter(({ type }) => type === "extension_error")).toEqual([]);
  expect(omp.notifications).toEqual([]);
}

function isRead(client, text) {
  return until(async () => {
    const history = await client.call("history", { limit: 100 });
    return history.some(({ state, message }) => state === "read" && JSON.stringify(message).includes(text));
  });
}

/** Fails `turn`, and the provider client's own repeats of it, until the session waits to retry. */
async function failUntilRetry(omp, turn) {
  const from = omp.events.length;
  omp.model.script = ({ response }) => response.writeHead(503, { "retry-after": "0" }).end("overloaded");
  omp.model.script(turn);
  await omp.event(({ type }) => type === "auto_retry_start", from);
  omp.model.script = undefined;
}

test("oh-my-pi shows its name, is offered the tool, and asks and answers a pi", async ({ world }) => {
  const houseRule = world.extension(
    `pi.on("before_agent_start", ({ systemPrompt }) => ({ systemPrompt: [...systemPrompt, "HOUSE RULE"] }));`,
  );
  const omp = await startOmp(world, "omp", { extensions: [ROOT, houseRule] });
  const pi = await world.pi(NEW_PI, "pi");
  await omp.command("set_session_name", { name: "renamed" });
  expect(await world.sees("renamed")).toMatchObject({ id: omp.id, status: "idle", model: omp.model.id });

  (await pi.prompt()).intercom({ action: "ask", to: "renamed", message: "Which port?" });
  const woken = await omp.model.next();
  expect(occurrences(woken.text, "Which port?")).toBe(1);
  expect(woken.system).toContain("HOUSE RULE");
  expect(woken.tools).toContain("intercom");
  woken.intercom({ action: "reply", message: "8080" });
  expect((await pi.result()).text).toBe("**Reply from renamed:**\n8080");
  await omp.result();

  (await omp.prompt()).intercom({ action: "ask", to: "pi", message: "Which host?" });
  const asked = await pi.model.next();
  expect(asked.news).toContain("Which host?");
  asked.intercom({ action: "reply", message: "localhost" });
  expect((await omp.result()).text).toBe("**Reply from pi:**\nlocalhost");

  const refused = await omp.use({ action: "shout" });
  expect(refused.isError).toBe(true);
  expect(refused.text).toMatch(/E_[A-Z_]+/);

  await omp.command("set_model", { provider: "scripted", modelId: "scripted-50" });
  await world.sees(({ name, model }) => name === "renamed" && model === "scripted-50");
  expectNoComplaints(omp);
});

test("mail joins a turn, a prompt or a retry once, and waits after a stop", async ({ world }) => {
  const omp = await startOmp(world, "omp", { settings: { retry: { baseDelayMs: 500 } } });
  const peer = await world.library("peer");
  const isStopped = () => world.sees(({ name, holdup }) => name === "omp" && holdup === "stopped");

  const open = await omp.beBusy(world.gate());
  await peer.send("omp", "mid-turn");
  await omp.footerShows("1 unread");
  open();
  const joined = await omp.model.next();
  expect(joined.results).toHaveLength(1);
  expect(joined.news).toContain("mid-turn");
  joined.calls(["bash", { command: "true" }]);
  expect(occurrences((await omp.result()).turn.text, "mid-turn")).toBe(1);

  const last = await omp.prompt();
  await peer.send("omp", "during-the-answer");
  last.say();
  const woken = await omp.model.next();
  expect(woken.news).toContain("during-the-answer");

  await failUntilRetry(omp, woken);
  const retry = await omp.model.next();
  expect(occurrences(retry.text, "during-the-answer")).toBe(1);
  await omp.finish(retry);

  await omp.beBusy(world.gate());
  await peer.send("omp", "before-the-stop");
  await omp.footerShows("1 unread");
  const calls = omp.model.turns.length;
  await omp.command("abort");
  await isStopped();
  await peer.send("omp", "after-the-stop");
  await omp.footerShows("unread");
  const resumed = await omp.prompt("Carry on.");
  expect(resumed.news).toContain("Carry on.");
  expect(omp.model.turns).toHaveLength(calls + 1);
  await omp.finish(resumed);
  for (const word of ["mid-turn", "during-the-answer", "before-the-stop", "after-the-stop"]) {
    expect(occurrences(resumed.text, word)).toBe(1);
    expect(occurrences(omp.savedMail.join(), word)).toBe(1);
  }
  expectNoComplaints(omp);
});

test("a cancelled retry is a stop, and an asker is told of a failed run", async ({ world }) => {
  const omp = await startOmp(world, "omp", { settings: { retry: { baseDelayMs: 60_000 } } });
  const pi = await world.pi(NEW_PI, "pi");
  await failUntilRetry(omp, await omp.prompt());
  await omp.command("abort");
  await world.sees(({ name, holdup }) => name === "omp" && holdup === "stopped");
  await omp.prompt();
  expect((await world.cli(["stop", "omp"])).stdout).toBe("Stopped omp.\n");
  await omp.finish(await omp.prompt());

  (await pi.prompt()).intercom({ action: "ask", to: "omp", message: "Ready?" });
  (await omp.model.next()).fail(400, "no such model");
  expect((await pi.result()).text).toMatch(/^E_TARGET_UNABLE: .*no such model/);
});

test("new, resume, branch and quit each leave exactly one session, which gets its mail once", async ({ world }) => {
  const omp = await startOmp(world, "omp");
  const peer = await world.library("peer");
  const others = async () => (await peer.list()).map(({ id }) => id).filter((id) => id !== peer.id);
  const check = async (word) => {
    await omp.refreshState();
    await until(async () => String(await others()) === omp.id);
    await peer.send(omp.id, word);
    const turn = await omp.model.next();
    expect(occurrences(turn.text, word)).toBe(1);
    await omp.finish(turn);
    return omp.id;
  };
  await omp.finish(await omp.prompt("first"));
  await omp.finish(await omp.prompt("second"));
  const { id, file } = omp;

  await omp.beBusy(world.gate());
  await peer.send(id, "left-behind");
  await omp.footerShows("1 unread");
  await omp.command("new_session");
  expect(await check("after-new")).not.toBe(id);
  expect(omp.model.turns.at(-1).text).not.toContain("left-behind");

  await omp.command("switch_session", { sessionPath: file });
  expect((await world.sees("omp")).id).toBe(id);
  const back = await omp.prompt("I am back.");
  await omp.finish(back);
  expect(await check("after-resume")).toBe(id);
  expect(occurrences(omp.model.turns.at(-1).text, "left-behind")).toBe(1);

  const { messages } = await omp.command("get_branch_messages");
  await omp.command("branch", { entryId: messages[1].entryId });
  expect(await check("after-branch")).not.toBe(id);

  expect(await omp.quit()).toBe(0);
  expect(await others()).toEqual([]);
  expectNoComplaints(omp);
});

test("after a kill, the resumed session gets what it had not read, and nothing twice", async ({ world }) => {
  const omp = await startOmp(world, "omp");
  const peer = await world.library("peer");
  await peer.send("omp", "read-before");
  await omp.finish(await omp.model.next());
  await isRead(await world.client(undefined, { observer: true }), "read-before");
  await omp.prompt();
  await peer.send("omp", "unread-at-the-kill");
  await omp.kill();

  const resumed = await startOmp(world, undefined, { args: ["--resume", omp.file] });
  const turn = await resumed.prompt("I am back.");
  expect(resumed.id).toBe(omp.id);
  expect(occurrences(turn.text, "read-before")).toBe(1);
  expect(occurrences(turn.text, "unread-at-the-kill")).toBe(1);
});

test("a model that talks on after the loop guard has told it to stop has its run ended", async ({ world }) => {
  world.config({ maxChatter: 2 });
  const omp = await startOmp(world, "omp");
  const peer = await world.library("peer");
  omp.model.script = (turn) => turn.intercom({ action: "send", to: "peer", message: "thanks" });
  await peer.send("omp", "done");
  await omp.event(({ type }) => type === "agent_end");
  expect(omp.model.turns).toHaveLength(4);

  omp.model.script = undefined;
  await (await world.library("other")).send("omp", "new-work");
  expect((await omp.model.next()).news).toContain("new-work");
});

test("in print mode it reads mail that comes during its last answer, and exits by itself", async ({ world }) => {
  const peer = await world.library("peer");
  const { model, args } = await prepareOmp(world);
  const omp = world.spawn(BUN, [...args, "-p", "Do the task."], { input: "" });
  (await model.next()).intercom({ action: "send", to: "peer", message: "Starting." });
  const { from } = await peer.next();
  const answer = await model.next();
  answer.begin("Nearly");
  await peer.send(from.id, "one-more-thing");
  answer.say();
  const prolonged = await model.next();
  expect(prolonged.news).toContain("one-more-thing");
  prolonged.say("All done.");
  expect(await omp.done).toMatchObject({ code: 0, stdout: "All done.\n" });
});

test("mail that comes during a compaction wakes it afterwards", async ({ world }) => {
  const compaction = { keepRecentTokens: 1, methodOrder: ["soft"] };
  const omp = await startOmp(world, "omp", { settings: { compaction } });
  const peer = await world.library("peer");
  await omp.finish(await omp.prompt("first"));
  await omp.finish(await omp.prompt("second"));
  const compacting = omp.command("compact");
  await omp.model.next();
  await peer.send("omp", "meanwhile");
  await omp.footerShows("1 unread");
  omp.model.script = (turn) => turn.say("A summary.");
  for (const turn of omp.model.turns.slice(2)) omp.model.script(turn);
  await compacting;
  await isRead(await world.client(undefined, { observer: true }), "meanwhile");
  const woken = await until(() => omp.model.turns.find(({ news }) => news.includes("meanwhile")));
  expect(woken.text).toContain("A summary.");
  expect(occurrences(omp.savedMail.join(), "meanwhile")).toBe(1);
});

test.skipIf(!HAS_TMUX)("once installed, it draws mail and calls, and a person can write by hand", async ({ world }) => {
  const { model, command, args } = await prepareOmp(world, { extensions: [] });
  expect((await world.run(BUN, [...command, "install", ROOT])).code).toBe(0);
  const terminal = world.terminal({ command: [BUN, ...args], rows: 40, env: { OMP_SKIP_SETUP: "1" } });
  const { id } = await world.sees(({ pid }) => pid === terminal.pids[0]);
  const peer = await world.library("peer");

  const asking = peer.ask(id, "Which port?");
  (await model.next()).intercom({ action: "reply", message: "8080" });
  await asking;
  (await model.next()).begin("Next I will");
  await terminal.shows(/▎ Which port\?[\s\S]*intercom reply 8080[\s\S]*Reply sent to peer[\s\S]*Next I will/);
  terminal.press("Escape");
  await world.sees(({ holdup }) => holdup === "stopped");

  await terminal.submit("/intercom");
  await terminal.shows("1 other session");
  terminal.press("Enter");
  await terminal.shows("To peer");
  await terminal.submit("by hand");
  expect((await peer.next()).text).toBe("by hand");
});
