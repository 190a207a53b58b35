// Which session a start means. No pane is opened here.
import { expect } from "vitest";
import { test } from "../support/core.ts";
import { FOLDER, message, profile } from "../support/raw-client.ts";

const ENDED_PID = 2 ** 22 + 1;

async function closed(core, name, fields = {}) {
  const client = await core.join(name, {
    sessionId: fields.id ?? name,
    session: profile(name, { isAgent: true, piSessionId: `pi-${name}`, pid: ENDED_PID, ...fields }),
  });
  client.write({ type: "unregister" });
  await new Promise((resolve) => client.stream.once("close", resolve).resume());
}

const plan = (client, to, more) => client.request("start", { to, asLead: true, most: 8, ...more });

test("a name means the project's own session, running or closed, and never a stranger's", async ({ core }) => {
  const lead = await core.join("lead");
  await closed(core, "api");
  await closed(core, "web", { cwd: "/elsewhere" });
  await core.join("db", { cwd: "/elsewhere" });
  await closed(core, "script", { isAgent: undefined, piSessionId: undefined });
  const steps = async (...names) =>
    (await Promise.all(names.map((name) => plan(lead, name)))).map(({ step, session }) => `${step} ${session.cwd}`);
  expect(await steps("API", "web", "db", "script", "fresh")).toEqual([
    `resume ${FOLDER}`,
    `new ${FOLDER}`,
    `new ${FOLDER}`,
    `new ${FOLDER}`,
    `new ${FOLDER}`,
  ]);
  await lead.request("send", { to: "db", message: message("m", "Hello.") });
  expect(await steps("db")).toEqual(["none /elsewhere"]);
  expect(await plan(lead, "web", { cwd: "/elsewhere" })).toMatchObject({ step: "resume" });
  expect(await plan(lead, "x@nowhere")).toMatchObject({ code: "E_TARGET_NOT_FOUND" });
});

test("a conversation that may be running is not opened again, and another agent's is left to the person", async ({
  core,
}) => {
  const lead = await core.join("lead");
  await closed(core, "cut-off", { pid: process.pid, startedAt: Date.now() });
  expect(await plan(lead, "cut-off")).toMatchObject({
    code: "E_TARGET_UNABLE",
    message: expect.stringContaining("still runs"),
  });
  await closed(core, "rebooted", { pid: process.pid, startedAt: 0 });
  expect(await plan(lead, "rebooted")).toMatchObject({ step: "resume" });
  await closed(core, "renamed", { sessionFile: "/s.jsonl" });
  await core.join("twin", { session: profile("twin", { sessionFile: "/s.jsonl" }) });
  expect(await plan(lead, "renamed")).toMatchObject({ step: "none", session: { name: "twin" } });
  await closed(core, "claude", { piSessionId: undefined, resumeCommand: "claude --resume '1'" });
  expect(await plan(lead, "claude")).toMatchObject({
    code: "E_UNSUPPORTED",
    message: expect.stringContaining(`cd '${FOLDER}' && claude --resume '1'`),
  });
});

test("a start is safe to repeat, is not made twice, and is forgotten if no pane follows", async ({ core }) => {
  const lead = await core.join("lead");
  const first = await plan(lead, "api", { token: "one" });
  expect(await plan(lead, "api", { token: "one" })).toEqual(first);
  expect(await plan(lead, "api", { token: "two" })).toMatchObject({ step: "none", session: { id: first.session.id } });
  core.tick(61);
  core.crash();
  expect(await plan(await core.join("lead"), "api")).toMatchObject({ step: "new" });
});

test("the last team is those that were there when the last task ended, and those whose tasks are open", async ({
  core,
}) => {
  const join = (name) =>
    core.join(name, { session: profile(name, { isAgent: true, isResting: true, knowsPauses: true }) });
  const [lead, early, paused, last] = [
    await join("lead"),
    await join("early"),
    await join("paused"),
    await join("last"),
  ];
  await join("bystander");
  const give = (to) => lead.request("send", { to, message: message(to, "Do it.", { kind: "task" }) });
  const finish = (worker, replyTo) =>
    worker.request("send", { to: "lead", message: message("result", "Done.", { kind: "result", replyTo }) });
  await give("early");
  await give("paused");
  await finish(early, "early");
  for (const client of [early, paused]) client.stream.destroy();
  await new Promise((resolve) => paused.brokerEnd.once("close", resolve));
  core.tick(60);
  await give("last");
  await finish(last, "last");
  core.crash(86_400_000);
  const team = await (await core.join("shell", { observer: true })).request("resumable", { project: FOLDER });
  expect(team.map(({ session }) => session.name).sort()).toEqual(["last", "lead", "paused"]);
});
