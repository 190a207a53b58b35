import { expect } from "vitest";
import { occurrences, until } from "./until.ts";

/**
 * Plays each way in which a task can end between a real pi, `lead`, and a `worker` of any harness at the address `to`.
 * The worker has a `model`, and says how its user does each of `prompt` (which resolves with the model's turn) and `stop`,
 * and how it is `kill`ed. `world` is the lead's.
 */
export async function playEndings(world, lead, to, worker) {
  const { model } = worker;
  const me = await world.library("onlooker");
  const give = async (message) => {
    await me.wait(to).catch(({ code }) => expect(code).toBe("E_TARGET_UNABLE"));
    await lead.use({ action: "send", to, message });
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

  (await work(await give("task-reported"))).intercom({
    action: "send",
    to: worker.leadIs ?? "lead",
    message: "a-report",
  });
  await wakesLead(/a-report/);
  (await model.next()).say("words-after-a-report");
  await hasEnded();

  (await work(await give("task-unreported"))).say("words-for-nobody");
  await wakesLead(/task-unreported.*without a report. Its last words:\n<peer-text-\w+>\nwords-for-nobody\n/);

  (await give("thanks")).say("words-of-welcome");
  await leavesNote(/"thanks".*without doing any work[\s\S]*words-of-welcome/);

  (await give("task-failed")).fail(402, "No credit");
  await wakesLead(/task-failed.*its run failed with "[^{]*No credit/);

  await give("task-stopped");
  await worker.stop();
  await leavesNote(/task-stopped.*its user stopped it/);

  const usersRun = await worker.prompt("My own business.");
  await lead.use({ action: "send", to, message: "task-joined" });
  const joined = await work(usersRun);
  expect(joined.news).toContain("task-joined");
  joined.say("words-for-its-user");
  await leavesNote(/task-joined.*its user started that run/);

  await give("task-killed");
  await worker.kill();
  await wakesLead(/task-killed.*it has left/);

  const { text } = lead.model.turns.at(-1);
  expect([occurrences(text, "**Notice about"), /words-after-a-report|words-for-its-user/.test(text)]).toEqual([
    6,
    false,
  ]);
}

/** A pi in RPC mode as such a worker. */
export function asWorker(pi) {
  return { model: pi.model, prompt: (text) => pi.prompt(text), stop: () => pi.command("abort"), kill: () => pi.kill() };
}
