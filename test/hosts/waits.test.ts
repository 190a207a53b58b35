import { describe, expect } from "vitest";
import { CLI, HOSTS, NEW_PI, ROOT } from "../support/hosts.ts";
import { test } from "../support/test.ts";
import { occurrences, until } from "../support/until.ts";

const ask = (to, message = "Which port?") => ({ action: "ask", to, message });
const WAIT = { action: "wait" };
const isHeldUp = (world, who, holdup) => world.sees((session) => session.name === who && session.holdup === holdup);

describe.each(HOSTS)("on pi $version", (host) => {
  test("a lead's wait is ended by an ask, by a person and by its user, and it waits again each time", async ({
    world,
  }) => {
    world.config({ replyHint: false });
    const [lead, desk] = await Promise.all([world.pi(host, "lead"), world.pi(NEW_PI, "desk")]);
    const [slow, other] = [await world.library("slow"), await world.library("other")];
    (await lead.prompt()).intercom(ask("slow"));
    const question = await slow.next();
    await isHeldUp(world, "lead", "waiting on slow");
    expect((await desk.use({ action: "list" })).text).toMatch(/• lead .*\[same cwd, waiting for slow/);
    expect((await desk.use({ action: "send", to: "lead", message: "routine" })).text).toContain(
      "sent to lead (it is waiting for slow)",
    );

    const answer = other.ask("lead", "Tabs?");
    let turn = await lead.model.next();
    expect(turn.results[0]).toMatch(/^\*\*Not the answer:.*asking you.*still open[\s\S]*routine[\s\S]*Tabs\?/);
    turn.intercom({ action: "reply", to: "other", message: "Spaces." });
    expect((await answer).text).toBe("Spaces.");
    turn = await lead.model.next();

    const interruptions = {
      "STOP by hand": (text) => desk.slash(`/intercom send lead ${text}`),
      "STOP from a shell": (text) => world.cli(["send", "lead", text]),
      "STOP typed": (message) => lead.command("prompt", { message, streamingBehavior: "steer" }),
      "STOP steered": (message) => lead.command("steer", { message }),
    };
    for (const [text, interrupt] of Object.entries(interruptions)) {
      turn.intercom(text.includes("hand") || text.includes("typed") ? ask("other", "And you?") : WAIT);
      await world.sees(({ name, holdup }) => name === "lead" && holdup);
      await interrupt(text);
      turn = await lead.model.next();
      expect([turn.results[0].slice(0, 19), occurrences(turn.news, text)]).toEqual(["**Not the answer:**", 1]);
      await isHeldUp(world, "lead", undefined);
    }
    turn.intercom(WAIT);
    await isHeldUp(world, "lead", "waiting on slow, other");
    await question.reply("8080");
    const { text, turn: last } = await lead.result();
    expect(text).toMatch(/^\*\*Reply from slow:\*\* \(to your question "Which port\?"\)\n.*\n8080/);
    expect(["routine", "Tabs?", "8080"].map((word) => occurrences(last.text, word))).toEqual([1, 1, 1]);
  });

  test("an asker is told when the asked model's run fails, and a person there can still answer", async ({ world }) => {
    const [web, api] = await Promise.all([world.pi(NEW_PI, "web"), world.pi(host, "api")]);
    (await web.prompt()).intercom(ask("api"));
    (await api.model.next()).fail(402, "credit is used up");
    const told = await web.model.next();
    expect(told.results[0]).toMatch(/^E_TARGET_UNABLE: api cannot answer: it has failed: .*credit is used up/);
    expect((await world.cli(["list"])).stdout).toMatch(/api +\w+ +failed: "402/);
    told.intercom(WAIT);
    await isHeldUp(world, "web", "waiting on api");
    await api.slash("/intercom reply 8080");
    expect((await web.result()).text).toContain("8080");

    // An old failure says nothing about a new ask, which gets a run of its own.
    (await web.prompt()).intercom(ask("api", "Better now?"));
    (await api.model.next()).intercom({ action: "reply", message: "Yes." });
    expect((await web.result()).text).toBe("**Reply from api:**\nYes.");
    await api.model.next();
    await api.command("abort");
    await isHeldUp(world, "api", "stopped");
    expect((await web.use({ action: "send", to: "api", message: "hi" })).text).toContain(
      "(it is stopped, and reads mail when",
    );
  });

  test("an asker is told when the asked session lacks the tool or a model, while a library's ask waits on", async ({
    world,
  }) => {
    const bare = world.spawn(host.node, [host.cli, "-e", ROOT, "--mode", "rpc"], {
      env: { PI_CODING_AGENT_DIR: world.bareAgentDir() },
    });
    const [web, reader] = await Promise.all([
      world.pi(NEW_PI, "web"),
      world.pi(host, "reader", { args: ["--tools", "read,grep"] }),
    ]);
    const { id } = await world.sees(({ pid, holdup }) => pid === bare.child.pid && holdup === "no model");
    expect((await web.use(ask(id))).text).toMatch(/^E_TARGET_UNABLE: .* it has no model/);
    expect((await web.use(ask("reader"))).text).toMatch(/^E_TARGET_UNABLE: reader .* does not have the intercom tool/);
    await reader.finish(await reader.model.next());

    const answer = (await world.library("ci")).ask("reader", "Ship it?");
    const turn = await reader.model.next();
    expect(turn.news).toContain("Ship it?");
    expect(turn.text).not.toMatch(/intercom\(|Reminder/);
    await reader.slash("/intercom reply ci Yes.");
    expect((await answer).text).toBe("Yes.");
  });

  test("a child that its supervisor's shell runs is told why it gets no answer, and can wait for a person's", async ({
    world,
  }) => {
    const boss = await world.pi(host, "boss");
    const model = await world.model();
    const child = [
      host.node,
      ...world.piArguments(host, model, { args: ["--tools", "contact_supervisor"] }),
      "-p",
      "go",
    ];
    const command = [process.execPath, CLI, "run", "--supervisor", "boss", "--", ...child].join(" ");
    (await boss.prompt()).calls(["bash", { command: `${command} </dev/null` }]);
    const questions = [{ id: "db", type: "text", question: "Which database?" }];
    (await model.next()).calls(["contact_supervisor", { reason: "interview_request", interview: { questions } }]);
    const told = await model.next();
    expect(told.results[0]).toMatch(/^E_TARGET_UNABLE: boss .* inside the bash call that runs you.*reason: "wait"/);

    told.calls(["contact_supervisor", { reason: "wait" }]);
    await world.sees(({ holdup }) => holdup === "waiting on boss");
    await boss.slash('/intercom reply {"responses":[]}');
    const answered = await model.next();
    expect(answered.results[0]).toMatch(/^\*\*Reply from supervisor:[\s\S]*Unanswered questions: db$/);
    answered.calls(["contact_supervisor", { reason: "progress_update", message: "Half way." }]);
    (await model.next()).say();
    expect((await boss.model.next()).news).toMatch(/which has ended · message [\s\S]*Half way/);
  });

  test("a model is told with its next turn that an ask which it has read was given up", async ({ world }) => {
    world.config({ replyHint: false });
    const me = await world.pi(host, "me");
    const asking = world.spawn(process.execPath, [CLI, "ask", "me", "Deploy?"]);
    await me.finish(await me.model.next());
    await until(async () => (await world.cli(["log"])).stdout.includes("(read)"));
    asking.child.kill("SIGINT");
    await me.footerShows("1 unread");
    await me.command("prompt", { message: "/probe-reload" });
    await world.sees("me");
    expect((await me.prompt("Typed.")).news).toMatch(/shell has given up its ask \w{8} .*"Deploy\?"[\s\S]*Typed\.$/);
  });
});

test("a worker at a dialog on pi 1.x is listed as waiting for its user", async ({ world }) => {
  const gate = world.extension('pi.on("tool_call", async (_, ctx) => void (await ctx.ui.confirm("Run it?", "")))');
  const worker = await world.pi(NEW_PI, "worker", { extensions: [ROOT, gate] });
  (await worker.prompt()).calls(["bash", { command: world.gate().command }]);
  const dialog = await worker.event(({ method }) => method === "confirm");
  await isHeldUp(world, "worker", "waiting for its user");
  expect((await world.cli(["list"])).stdout).toMatch(/worker +\w+ +needs its person: a dialog "Run it\?" +scripted/);
  worker.write({ type: "extension_ui_response", id: dialog.id, confirmed: true });
  await world.sees(({ status, holdup }) => status === "tool:bash" && !holdup);
});
