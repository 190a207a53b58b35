import { expect } from "vitest";
import { occurrences, until } from "./until.ts";

/**
 * Plays each way in which a task can end or pause between a real pi, `lead`, and a `worker` of any harness at the address `to`.
 * The worker has a `model`, and says how its user does each of `prompt` (which resolves with the model's turn) and `stop`,
 * and how it is `kill`ed. `world` is the lead's.
 */
export async function playEndings(world, lead, to, worker) {
  const { model, leadIs = "lead" } = worker;
  const me = await world.library("onlooker");
  const give = async (message, kind) => {
    await me.wait(to);
    await lead.use({ action: "send", to, message, kind });
    const turn = await model.next();
    expect(turn.news).toContain(message);
    return turn;
  };
  const work = (turn) => {
    turn.work();
    return model.next();
  };
  const wakesLead = async (expected) => {
    const turn = await lead.model.next();
    expect(turn.news).toMatch(expected);
    await lead.finish(turn);
  };
  const hasEnded = () => until(async () => (await me.peek(to)).tasks.length === 0);
  const leavesNote = async (expected) => {
    await lead.footerShows("1 unread");
    const turn = await lead.prompt("Any news?");
    expect(turn.news).toMatch(expected);
    expect(turn.news).toContain("Any news?");
    await lead.finish(turn);
  };
  const continues = async (task) => {
    const turn = await worker.prompt("Please continue");
    expect(turn.news).toMatch(new RegExp(`You still hold task.*${task}`));
    return turn;
  };

  (await give("task-declared", "task")).intercom({ action: "reply", kind: "result", message: "a-result" });
  await wakesLead(/This is the result of your task[\s\S]*a-result/);
  await hasEnded();
  (await work(await model.next())).say("words-after-a-report");

  (await work(await give("task-reported"))).intercom({ action: "send", to: leadIs, message: "a-report" });
  await wakesLead(/a-report/);
  (await model.next()).say("words-after-a-report");
  await hasEnded();

  (await work(await give("task-unreported"))).say("words-for-nobody");
  await wakesLead(/task-unreported.*without a report. Its last words:\n<peer-text-\w+>\nwords-for-nobody\n/);

  (await give("thanks")).say("words-of-welcome");
  await leavesNote(/"thanks".*without doing any work[\s\S]*words-of-welcome/);

  (await give("task-failed")).fail(402, "No credit");
  await wakesLead(/task-failed.*paused, not ended: it has failed: "[^{]*No credit.*will not go on by itself/);
  (await work(await continues("task-failed"))).say("words-after-a-failure");
  await wakesLead(/task-failed.*has ended[\s\S]*words-after-a-failure/);

  await give("task-stopped");
  await worker.stop();
  await leavesNote(/task-stopped.*paused, not ended: its person has stopped it/);
  (await continues("task-stopped")).intercom({ action: "send", to: leadIs, kind: "result", message: "after-a-stop" });
  await wakesLead(/after-a-stop/);
  (await model.next()).say();

  // It passes the work on to a script, which then goes away with it.
  const helper = await world.library("helper");
  (await give("task-passed-on")).intercom({
    action: "send",
    to: worker.helperIs ?? "helper",
    kind: "task",
    message: "Help.",
  });
  await helper.next();
  (await model.next()).say("words-while-waiting");
  await me.wait(to);
  expect((await me.peek(to)).tasks).toMatchObject([{ paused: false }]);
  await helper.close();
  const told = await model.next();
  expect(told.news).toMatch(/"Help\.".*it has left/);
  told.say("words-without-help");
  await wakesLead(/task-passed-on.*has ended[\s\S]*words-without-help/);

  await give("task-killed");
  await worker.kill();
  await wakesLead(/task-killed.*paused, not ended: it has left/);

  const { text } = lead.model.turns.at(-1);
  expect([occurrences(text, "**Notice about"), /words-after-a-report|words-while-waiting/.test(text)]).toEqual([
    7,
    false,
  ]);
}

/** A pi in RPC mode as such a worker. */
export function asWorker(pi) {
  return { model: pi.model, prompt: (text) => pi.prompt(text), stop: () => pi.command("abort"), kill: () => pi.kill() };
}
