import { describe, expect } from "vitest";
import { CLI, HOSTS, NEW_PI } from "../support/hosts.ts";
import { childEnv } from "../support/subagents.ts";
import { test } from "../support/test.ts";
import { killAndWait } from "../support/world.ts";

const send = (to, message = "hi") => ({ action: "send", to, message });

describe.each(HOSTS)("on pi $version", (host) => {
  test("a name stays with its session, and /new or an exit does not pass it to another", async ({ world }) => {
    // The second planner is in the same project, where either could be meant.
    world.git(world.cwd, "init");
    const [me, bravo] = await Promise.all([world.pi(NEW_PI, "me"), world.pi(host, "bravo")]);
    await bravo.command("new_session");
    await bravo.refreshState();
    await world.sees(({ id }) => id === bravo.id);
    expect((await me.use(send("bravo"))).text).toMatch(
      `queued for bravo: it is not connected. It is kept for 24 hours. Its terminal is now in a new session, ${bravo.id};`,
    );

    const mine = await world.library("planner");
    await bravo.use(send("planner"));
    const theirs = await world.library("planner", { cwd: world.folder("project/other") });
    expect((await bravo.use(send("planner"))).text).toMatch(/^Message sent to planner\n/);
    await mine.close();
    const { text } = await bravo.use(send("planner"));
    expect(text).toMatch(new RegExp(`^E_AMBIGUOUS_TARGET: .*${mine.id}.*${theirs.id}`));
    expect([mine.inbox.length, theirs.inbox.length]).toEqual([2, 0]);

    theirs.onMessage((message) => message.reply("Here."));
    const answer = await bravo.use({ action: "ask", to: theirs.id, message: "?" });
    expect(answer.text).toBe("**Reply from planner:** (in ~/project/other)\nHere.");
    expect((await bravo.use(send("planner"))).text).toMatch(/^Message sent to planner in ~\/project\/other\n/);
  });

  test("a child reaches a supervisor that has restarted, and a pi in the child's shell is someone else", async ({
    world,
  }) => {
    const first = await world.library("boss");
    const env = childEnv("boss", 0, { PI_SUBAGENT_INTERCOM_SESSION_NAME: "scout", PI_INTERCOM_STABLE_ID: "scout" });
    const child = await world.pi(host, undefined, { env });
    await world.sees(({ subagent }) => subagent?.supervisorId === first.id);
    await first.close();
    const second = await world.library("boss");
    await child.use({ reason: "progress_update", message: "Half way." }, "contact_supervisor");
    expect((await second.next()).text).toContain("Half way.");
    second.onMessage((message) => message.reply("Go on."));
    expect((await child.use({ reason: "need_decision", message: "?" }, "contact_supervisor")).text).toContain("Go on.");

    const model = await world.model();
    child.write({
      type: "bash",
      command: `${[host.node, ...world.piArguments(host, model)].join(" ")} -p go </dev/null`,
    });
    expect((await model.next()).tools).not.toContain("contact_supervisor");
    const plain = await world.sees((session) => session.model === model.id);
    world.onClose(() => killAndWait(plain.pid));
    expect([plain.name, plain.id, plain.subagent]).toEqual([
      expect.stringMatching(/^subagent-chat-/),
      plain.piSessionId,
      undefined,
    ]);
  });

  test("of two planners, a child that is run in the background reaches the one that started it", async ({ world }) => {
    const [planner, stranger] = [await world.pi(host, "planner"), await world.library("planner")];
    const model = await world.model();
    const child = [NEW_PI.node, ...world.piArguments(NEW_PI, model), "-p", "go"];
    const command = [process.execPath, CLI, "run", "--supervisor", "planner", "--", ...child].join(" ");
    await planner.use({ command: `${command} </dev/null >/dev/null 2>&1 &` }, "bash");
    const turn = await model.next();
    const { pid } = await world.sees(({ subagent }) => subagent);
    world.onClose(() => killAndWait(pid));
    turn.calls(["contact_supervisor", { reason: "need_decision", message: "Whose am I?" }]);
    (await planner.model.next()).intercom({ action: "reply", message: "Mine." });
    expect([(await model.next()).results, stranger.inbox]).toEqual([["**Reply from supervisor:**\nMine."], []]);
  });
});

// pi 0.73 has no --session-id.
test("mail for a --session-id waits for the session of its own project", async ({ world }) => {
  const nightly = (project) =>
    world.pi(NEW_PI, undefined, { cwd: world.folder(project), args: ["--session-id", "nightly"] });
  const ci = await world.library("ci");
  await (await nightly("one")).quit();
  await ci.send("nightly", "for-the-first");

  const second = await nightly("two");
  const { id } = await world.sees(({ pid }) => pid === second.process.child.pid);
  await ci.send(id, "for-the-second");
  expect((await second.model.next()).text.match(/for-the-\w+/g)).toEqual(["for-the-second"]);
  expect((await (await nightly("one")).model.next()).text.match(/for-the-\w+/g)).toEqual(["for-the-first"]);
  expect(second.notifications).toEqual([]);
});
