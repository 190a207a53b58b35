import { describe, expect } from "vitest";
import { HOSTS } from "../../support/hosts.ts";
import { busyTeam } from "../../support/team.ts";
import { HAS_TMUX } from "../../support/terminal.ts";
import { test } from "../../support/test.ts";
import { until } from "../../support/until.ts";

/** Presses keys, and waits for what they lead to. */
async function step(pi, keys, expected) {
  pi.press(...keys);
  await pi.shows(expected);
}

async function pick(pi, name) {
  await step(pi, ["M-m"], "type to filter");
  pi.type(name);
  await pi.shows(new RegExp(`→   ${name} `, "i"));
  await step(pi, ["Enter"], `To ${name}`);
}

const lastFrom = async (client, session) => (await client.call("history", { session, limit: 1 }))[0];

describe.runIf(HAS_TMUX).each(HOSTS)("the person in charge, on pi $version", (host) => {
  test("reads the rows in words, wide and narrow, and writes to a side of a wait", async ({ world }) => {
    const { pi, api } = await busyTeam(world, host, { columns: 140 });
    await pi.shows("ci needs you");
    await step(pi, ["M-m"], /\? ci +needs you \d+s +Deploy 4f2a/);
    await pi.shows(/api +paging +working \(bash\) .*task from planner \d+s: Add paging/);
    await pi.shows(/web +cart +waiting for api \d+s .* ~\/shop-cart/);
    await pi.shows(/db +paging +needs you: a dialog +to api: I will drop the users table/);
    await pi.shows(/@project +4 sessions.*\n.*site +in site +idle \d+s/);
    await pi.shows(/Everyone .*\n.*docs +main +away \d+s +1 unread/);
    expect(pi.screen).not.toContain("subagent-chat");

    pi.tmux("resize-window", "-x", "50");
    await pi.shows(/╰─{48}╯/);
    await pi.shows(/web +cart +waiting for api \d+s +│/);
    await pi.shows(/ci +needs you \d+s +Deploy 4f2a/);
    expect(pi.screen).not.toContain("~/shop-cart");

    await step(pi, ["Down", "Enter"], /Should a 429 be retried[\s\S]*→ Write to web.*\n.*Write to api/);
    await step(pi, ["Down", "Enter"], "To api");
    await pi.submit("Retry it.");
    await pi.shows("Message sent to api");
    expect(await lastFrom(api, "planner")).toMatchObject({
      to: { name: "api" },
      message: { content: { text: "Retry it." }, byHand: true },
    });
  });

  test("sees a worker's open task and last words; Escape there leaves its lead a quiet note", async ({ world }) => {
    const [pi, worker] = [await world.terminalPi(host, "planner"), await world.terminalPi(host, "worker")];
    await pi.submit("Delegate.");
    (await pi.model.next()).intercom({ action: "send", to: "worker", message: "Add retries." });
    (await pi.model.next()).say();
    const turn = await worker.model.next();
    turn.begin("Running the \x1b[2Jtests.");
    turn.calls(["bash", { command: world.gate().command }]);
    await step(
      pi,
      ["M-m"],
      /worker +working \(bash\) +task from planner \d+s: Add retries\.[\s\S]*Last words: Running the tests/,
    );
    await step(pi, ["Enter"], /Open task from planner \d+s: Add retries\..*\n.*Last words: Running the tests/);
    worker.press("Escape");
    await pi.hides("Open task");
    await step(pi, ["Escape"], "type to filter");
    await step(pi, ["Escape"], "1 unread");
    await pi.hides("╭─");
    await pi.submit("Any news?");
    expect((await pi.model.next()).news).toContain("paused, not ended: its person has stopped it");
    await pi.shows(/worker · notice/);
  });

  test("follows other sessions' talk live, searches all of it, and reads a message whole", async ({ world }) => {
    const { pi, api, db, web } = await busyTeam(world, host);
    const turns = pi.model.turns.length;
    await pick(pi, "api");
    await pi.shows(/api → web[\s\S]*db → api .*\n.*I will drop the users table/);
    const attachments = [{ type: "file", name: "long.log", content: `${"line\n".repeat(200)}end-of-the-log` }];
    await db.send({ to: api.id }, { content: { text: `Dropped. ${"word ".repeat(4000)}`, attachments } });
    await pi.shows("Dropped.");
    await step(pi, ["Up", "Enter"], "home, end");
    await until(() => {
      pi.press("End");
      return pi.screen.includes("end-of-the-log");
    });
    await step(pi, ["Escape"], "read all");
    await step(pi, ["Escape"], "shift+tab mode");
    await step(pi, ["Escape"], "type to filter");

    await step(pi, ["Tab"], "All traffic");
    await web.send({ to: db.id }, { content: { text: "Where did the users go?" } });
    await pi.shows(/web → db .*\n.*Where did the users go/);
    pi.type("cursor=");
    await pi.hides("Where did the users go");
    await pi.shows("The /users endpoint is paginated");
    expect(pi.model.turns).toHaveLength(turns);
  });

  test("picks by name, writes to everyone and to the away, and cancels", async ({ world }) => {
    world.config({ inboundTrigger: "never" });
    const pi = await world.terminalPi(host, "me");
    const [api, reviewer] = [await world.library("api"), await world.library("reviewer", { cwd: world.folder("api") })];
    await (await world.library("docs")).close();
    await api.send("docs", "Write it up.");
    reviewer.ask("me", "May I merge?").catch(() => undefined);
    await pi.shows("1 ask waiting");
    expect(pi.screen).not.toContain("intercom({");

    await pick(pi, "api");
    await pi.submit("yes go ahead");
    expect(await api.next()).toMatchObject({ text: "yes go ahead", byHand: true, replyTo: undefined });
    await pi.hides("╭─");
    expect(pi.screen).toContain("1 ask waiting");

    await pick(pi, "everyone");
    await pi.submit("Freeze main.");
    expect([(await api.next()).text, (await reviewer.next()).text]).toEqual(["Freeze main.", "Freeze main."]);
    await pi.hides("╭─");

    await pick(pi, "docs");
    await pi.submit("A mistake.");
    await pi.hides("╭─");
    await pick(pi, "docs");
    await pi.shows(/you → docs unread/);
    await step(pi, ["Up"], "ctrl+x cancel it");
    await step(pi, ["C-x"], /you → docs cancelled/);
    const docs = await world.library("docs");
    await api.send("docs", "The end.");
    expect([(await docs.next()).text, (await docs.next()).text]).toEqual(["Write it up.", "The end."]);
  });

  test("is rung for an approval, which outlasts a reload and wakes no model", async ({ world }) => {
    const pi = await world.terminalPi(host, "lead");
    await pi.submit("/intercom help");
    await pi.shows("/intercom reply [<id>] <text>");
    const hasRung = () => pi.tmux("display", "-p", "#{window_bell_flag}").trim() === "1";
    expect(hasRung()).toBe(false);

    const gate = world.cli(["ask", "lead", "Deploy?", "--human", "--name", "ci", "--json"]);
    await pi.shows("intercom: ci needs you");
    await until(hasRung);
    await pi.submit("/reload");
    await pi.shows("Reloaded");
    await pi.shows("intercom: ci needs you");
    await step(pi, ["M-m"], "→ ? ci");
    await step(pi, ["Enter"], "Answer ci");
    await pi.submit("yes");
    expect(JSON.parse((await gate).stdout)).toMatchObject({ text: "yes", byHand: true });
    await pi.hides("intercom: ci needs you");
    expect(pi.model.turns).toEqual([]);
  });
});
