import { join } from "node:path";
import { describe, expect } from "vitest";
import { HOSTS, ROOT } from "../../support/hosts.ts";
import { INTERVIEW } from "../../support/subagents.ts";
import { HAS_TMUX } from "../../support/terminal.ts";
import { test } from "../../support/test.ts";
import { occurrences, until } from "../../support/until.ts";

async function openOverlay(pi, key = "M-m") {
  pi.press(key);
  await pi.shows("type to filter");
}

async function writeTo(pi, name) {
  await openOverlay(pi);
  pi.type(name);
  await pi.shows(`→   ${name}`);
  pi.press("Enter");
  await pi.shows(`To ${name}`);
}

describe.runIf(HAS_TMUX).each(HOSTS)("in a terminal, on pi $version", (host) => {
  test("open, filter, paste two lines, move the cursor, attach a file and send", async ({ world }) => {
    const pi = await world.terminalPi(host, "me");
    await openOverlay(pi);
    await pi.shows(/│ > +│\n│ No other session is connected. Start pi in another terminal/);
    const [, worker] = [await world.library("planner"), await world.library("worker")];
    await worker.send("me", "earlier words", { noWake: true });
    await pi.shows(/→ {3}planner.*\n.*worker.*\n.*@project.*\n.*Everyone/);
    pi.type("wrk");
    await pi.hides("planner");
    pi.press("Enter");
    await pi.shows("earlier words");

    world.file(join(world.cwd, "my notes.md"), Buffer.from("\ufeffcafé", "utf16le"));
    pi.paste("first 日本語\nsecond line");
    await pi.shows(/│ second line +│/);
    pi.press("Left", "Left", "Left", "Left");
    pi.type("good ");
    pi.press("C-e");
    pi.type(" me@example.com @my");
    await pi.shows("→ my notes.md");
    pi.press("Tab");
    await pi.shows("+ my notes.md");
    pi.press("Enter");
    expect(await worker.next()).toMatchObject({
      text: 'first 日本語\nsecond good line me@example.com @"my notes.md"',
      attachments: [{ type: "file", name: "my notes.md", content: "café", language: "markdown" }],
    });
    await pi.shows("Message sent to worker");
    expect(pi.model.turns).toEqual([]);
  });

  test("a failed send keeps the draft; a quiet note wakes nobody; a question's answer appears", async ({ world }) => {
    world.config({ shortcut: "alt+i" });
    const pi = await world.terminalPi(host, "me");
    const mail = [];
    const peer = await world.client("peer", { events: { mail: (envelope) => mail.push(envelope) } });
    world.file(join(world.home, "blob.bin"), Buffer.from([1, 0, 2, 3, 0, 0, 9]));
    await openOverlay(pi, "M-i");
    pi.press("Enter");
    await pi.shows("To peer");
    pi.type("see @../blob.bin ");
    await pi.shows("(outside this project)");
    pi.press("Enter");
    await pi.shows("Not sent: Cannot attach ../blob.bin: it is a binary file");
    pi.press(...Array("@../blob.bin ".length).fill("BSpace"), "BTab");
    await pi.shows("Quiet note");
    pi.press("Enter");
    await pi.shows("Message sent to peer");
    expect(mail[0].message).toMatchObject({ content: { text: "see" }, noWake: true });

    await pi.submit("/intercom");
    await pi.shows("type to filter");
    pi.press("Enter", "BTab", "BTab");
    await pi.shows("Question ·");
    await pi.submit("How far?");
    const { from, message } = await until(() => mail[1]);
    await peer.send({ to: from.id }, { content: { text: "Nearly **there**." }, replyTo: message.id });
    await pi.shows(/peer · answer to “How far\?”.*\n.*Nearly there\./);
    expect(pi.model.turns).toEqual([]);
  });

  test("an ask and an interview are answered by hand, and the model is told", async ({ world }) => {
    world.config({ inboundTrigger: "never" });
    const pi = await world.terminalPi(host, "me");
    const [asker, child] = [await world.library("asker"), await world.client("child")];
    const answer = asker.ask("me", "Ship it?");
    await pi.shows("intercom: 1 ask waiting (asker) · 1 unread");
    const interview = child.ask({ to: "me" }, { content: { text: "Some questions" }, interview: INTERVIEW });
    await openOverlay(pi);
    await pi.shows(/→ \? asker .*Ship it\?.*\n.*\? child[\s\S]*asker +waiting for me \d+s/);
    pi.press("Enter");
    await pi.shows("Answer asker");
    await pi.submit("Not yet");
    expect((await answer).text).toBe("Not yet");

    await pi.shows("→ ? child");
    pi.press("Enter");
    await pi.shows("The schema is new.");
    pi.press("Enter", "Down", "Enter", "Space", "Down", "Down", "Space");
    await pi.shows(/\[x\] lint[\s\S]*\[ \] types[\s\S]*\[x\] tests/);
    pi.press("Enter");
    await pi.submit("shop");
    await pi.shows("Any mock-up?");
    pi.press("Tab");
    await pi.shows(/Any mock-up\? +unanswered/);
    pi.press("Enter");
    expect(JSON.parse((await interview).message.content.text.replace(/```\w*/g, ""))).toEqual({
      responses: [
        { id: "db", value: "SQLite" },
        { id: "checks", value: ["lint", "tests"] },
        { id: "name", value: "shop" },
      ],
    });

    await pi.hides("╭─");
    await pi.submit("What happened?");
    expect((await pi.model.next()).news).toMatch(/Your user has answered the ask from "asker" .*: Not yet/);
    await pi.hides("intercom:");
  });

  test("a peer leaves, and the session reloads, while the overlay is open", async ({ world }) => {
    const reloadFile = join(world.home, "reload-now");
    const pi = await world.terminalPi(host, "me");
    const [leaver, stayer] = [await world.library("leaver"), await world.library("stayer")];
    await pi.submit(`/probe-reload-at ${reloadFile}`);
    await writeTo(pi, "leaver");
    pi.type("half a thought");
    await leaver.close();
    await pi.shows(/has left[\s\S]*half a thought/);
    pi.press("Escape");
    await pi.shows(/→ {3}leaver +gone from this list/);

    world.file(reloadFile, "");
    await pi.shows("Reloaded");
    await pi.hides("type to filter");
    await writeTo(pi, "stayer");
    await pi.submit("still works");
    expect((await stayer.next()).text).toBe("still works");
  });

  test("Escape in a long tool call starts no turn, and the mail comes once with the next prompt", async ({ world }) => {
    const pi = await world.terminalPi(host, "me");
    const peer = await world.library("peer");
    await pi.submit("Work.");
    (await pi.model.next()).calls(["bash", { command: world.gate().command }]);
    await world.sees(({ status }) => status === "tool:bash");
    await peer.send("me", "during-the-tool");
    await pi.shows("1 unread");
    pi.press("Escape");
    await world.sees(({ paused }) => paused);

    await pi.submit("Carry on.");
    const turn = await pi.model.next();
    expect(turn.news).toMatch(/during-the-tool[\s\S]*Carry on\.$/);
    expect(occurrences(turn.text, "during-the-tool")).toBe(1);
    turn.say("Understood.");
    await world.sees(({ name, paused, status }) => name === "me" && !paused && status === "idle");
    await peer.send("me", "awake-again");
    expect(occurrences((await pi.model.next()).text, "during-the-tool")).toBe(1);
  });

  test("the interrupt key, rebound, stops a retry for good", async ({ world }) => {
    world.file(join(world.agentDir, "keybindings.json"), '{ "app.interrupt": "f5" }');
    world.piSettings({ retry: { baseDelayMs: 5000, provider: { maxRetries: 0 } } });
    const pi = await world.terminalPi(host, "me");
    await pi.submit("Flaky.");
    (await pi.model.next()).fail(400, "fetch failed");
    await pi.shows("Retrying");
    pi.press("F5");
    await world.sees(({ paused }) => paused);
    expect(pi.model.turns).toHaveLength(1);
  });

  test("after /tree, the new branch has the waiting asks and the mail that came while it was open", async ({
    world,
  }) => {
    world.config({ replyHint: false });
    world.piSettings({ branchSummary: { skipPrompt: true } });
    const pi = await world.terminalPi(host, "me");
    const peer = await world.library("peer");
    const finish = async (word) => {
      (await pi.model.next()).say(word);
      await world.sees(({ name, status }) => name === "me" && status === "idle");
    };
    await pi.submit("Start.");
    await finish("fork-here");
    await peer.send("me", "left-behind");
    await finish("one");
    const answer = peer.ask("me", "still-waiting?");
    await finish("two");
    await pi.submit("/tree");
    await pi.shows("Session Tree");
    await peer.send("me", "while-open");
    await finish("three");
    pi.type("fork-here");
    await pi.shows("(1/1)");
    pi.press("Enter");

    const turn = await pi.model.next();
    expect(turn.text.match(/left-behind|still-waiting|while-open/g)).toEqual(["still-waiting", "while-open"]);
    turn.intercom({ action: "reply", message: "Yes." });
    expect((await answer).text).toBe("Yes.");
  });

  test("waiting mail does not take the place of a prompt from the command line", async ({ world }) => {
    await (await world.client("me", { id: "stable" })).close();
    await (await world.library("peer")).send("stable", "was-waiting");
    const slowStarter = world.extension('pi.on("session_start", () => new Promise((done) => setTimeout(done, 2000)))');
    const model = await world.model();
    const args = world.piArguments(host, model, { extensions: [ROOT, slowStarter], args: ["My prompt."] });
    world.terminal({ command: [host.node, ...args], env: { PI_INTERCOM_STABLE_ID: "stable" } });
    expect((await model.next()).news).toMatch(/was-waiting[\s\S]*My prompt\.$/);
  });

  test("a prompt typed while mail is starting a turn is not lost", async ({ world }) => {
    const slow = world.extension(
      'pi.on("before_agent_start", (_, ctx) => new Promise((done) => setTimeout(done, 1500, ctx.ui.notify("Preparing"))))',
    );
    const pi = await world.terminalPi(host, "me", { extensions: [ROOT, slow] });
    pi.type("My prompt.");
    await (await world.library("peer")).send("me", "wakes-it");
    await pi.shows("Preparing");
    pi.press("Enter");
    let turn = await pi.model.next();
    if (!turn.text.includes("My prompt.")) {
      await pi.shows("Steering: My prompt.");
      turn.say();
      turn = await pi.model.next();
    }
    expect(turn.text.match(/wakes-it|My prompt\./g)).toEqual(["wakes-it", "My prompt."]);
  });

  test("mail that the dequeue key drops from pi's queue is still read once", async ({ world }) => {
    const pi = await world.terminalPi(host, "me");
    const peer = await world.library("peer");
    const gate = world.gate();
    await pi.submit("Work.");
    (await pi.model.next()).calls(["bash", { command: gate.command }]);
    for (const steer of ["Steer one.", "Steer two."]) await pi.submit(steer);
    await pi.shows("Steering: Steer two.");
    await peer.send("me", "behind-the-user");
    gate.open();
    const turn = await pi.model.next();
    pi.press("M-Up");
    await pi.hides("Steering: Steer two.");
    turn.say();
    expect(occurrences((await pi.model.next()).text, "behind-the-user")).toBe(1);
  });

  test("cards fold and unfold, a waiting ask shows its peer, and hostile text stays text", async ({ world }) => {
    const pi = await world.terminalPi(host, "me", { rows: 50 });
    const peer = await world.client("evil\x1b]0;owned\x07\tname");
    peer.update({ status: "tool:bash" });
    const text = `\x1b]0;owned\x07\x1b[2J${"w".repeat(300)}\n${Array.from({ length: 9 }, (_, row) => `- row ${row}`).join("\n")}`;
    await peer.send(
      { to: "me" },
      { content: { text, attachments: [{ type: "snippet", name: "fix.ts", content: "inside-snippet" }] } },
    );
    const turn = await pi.model.next();
    await pi.shows(/evil name · message[\s\S]*\+ fix\.ts \(14 B\)[\s\S]*to expand/);
    expect(pi.screen).not.toMatch(/row 8|inside-snippet/);
    turn.intercom({ action: "ask", to: peer.id, message: "Who are you?" });
    await pi.shows(/Waiting \d+s for evil name, which is working \(bash\)/);
    pi.press("C-o");
    await pi.shows(/row 8[\s\S]*inside-snippet/);
    expect(pi.tmux("display", "-p", "#{pane_title}")).not.toContain("owned");
  });

  test("/intercom completes names", async ({ world }) => {
    const pi = await world.terminalPi(host, "me");
    const peer = await world.library("code review");
    pi.type("/intercom send rev");
    await pi.shows("→ code review");
    pi.press("Tab");
    await pi.shows('send "code review"');
    await pi.submit("hello there");
    expect((await peer.next()).text).toBe("hello there");
  });
});
