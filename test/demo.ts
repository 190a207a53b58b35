import { OLD_PI } from "./support/hosts.ts";
import { childEnv, startChild } from "./support/subagents.ts";
import { until } from "./support/until.ts";
import { World } from "./support/world.ts";

const indent = (text) => text.replace(/^/gm, "    ");

/** Prints what a session's model was shown, and returns that turn for the script to answer. */
async function reads(name, { model }) {
  const turn = await model.next();
  console.log(`${name} reads:\n${indent(turn.news)}\n`);
  return turn;
}

function calls(name, turn, tool, args) {
  console.log(`${name} calls ${tool}(${JSON.stringify(args)})\n`);
  turn.calls([tool, args]);
}

console.log(`These are real pi ${OLD_PI.version} processes and a real broker, in a temporary home.
Only the model is scripted, so no API key is needed.\n`);

const world = new World();

async function runs(...args) {
  console.log(`You run pi-intercom ${args.join(" ")}\n${indent((await world.cli(args)).stdout.trimEnd())}\n`);
}

try {
  const callsSoFar = world.recordCalls();
  const called = async (event) => {
    const call = await until(() => callsSoFar().findLast((each) => each.event === event));
    console.log(`You are called:\n${indent(`${call.title}\n${call.text}`)}\n`);
    return call;
  };
  const [planner, worker] = await Promise.all([world.pi(OLD_PI, "planner"), world.pi(OLD_PI, "worker")]);

  console.log("── 1. The planner delegates ──\n");
  const task = { action: "send", to: "worker", message: "Add retries to src/http.ts." };
  calls("planner", await planner.prompt("Get retries added."), "intercom", task);
  await planner.finish(await reads("planner", planner));

  console.log("── 2. The worker asks, and the planner answers ──\n");
  calls("worker", await reads("worker", worker), "intercom", {
    action: "ask",
    to: "planner",
    message: "Retry POST too?",
  });
  calls("planner", await reads("planner", planner), "intercom", {
    action: "reply",
    message: "No, it is not idempotent.",
  });
  await planner.finish(await planner.model.next());
  const answered = await reads("worker", worker);

  console.log("── 3. The worker needs you. You are called, and answer from a shell ──\n");
  calls("worker", answered, "intercom", {
    action: "ask",
    to: "@user",
    message: "Three tries or five? I suggest three.",
  });
  const { id } = await called("needs-you");
  await runs("team");
  await runs("answer", id.slice(-8), "Three.");

  console.log("── 4. The worker forgets to report, and the planner hears all the same ──\n");
  (await reads("worker", worker)).work();
  await worker.finish(await worker.model.next(), "GET, PUT and DELETE are now retried three times.");
  await planner.finish(await reads("planner", planner), "The retries are in.");
  await called("team-idle");

  console.log("── 5. A subagent escalates to its supervisor ──\n");
  const scout = await startChild(world, OLD_PI, childEnv("planner", 0, { PI_SUBAGENT_INTERCOM_SESSION_NAME: "scout" }));
  const blocked = { reason: "need_decision", message: "Two tests expect no retries. Change them?" };
  calls("scout", await scout.model.next(), "contact_supervisor", blocked);
  calls("planner", await reads("planner", planner), "intercom", { action: "reply", message: "Yes, change them." });
  await planner.finish(await planner.model.next());
  (await reads("scout", scout)).say();
  console.log(`scout carries on, and exits with code ${(await scout.done).code}.\n`);

  console.log("── 6. The planner's wait is interrupted; it answers, and waits again ──\n");
  const progress = { action: "ask", to: "worker", message: "Do the tests pass?" };
  calls("planner", await planner.prompt("Check on the worker."), "intercom", progress);
  const slow = await worker.model.next();
  const reviewer = await world.library("reviewer");
  const verdict = reviewer.ask("planner", "May I start on the diff?");
  calls("planner", await reads("planner", planner), "intercom", { action: "reply", message: "Yes, go ahead." });
  console.log(`reviewer is answered: ${(await verdict).text}\n`);
  calls("planner", await planner.model.next(), "intercom", { action: "wait" });
  await world.sees(({ holdup }) => holdup === "waiting on worker");
  calls("worker", slow, "intercom", { action: "reply", message: "All green." });
  await worker.finish(await worker.model.next());
  await planner.finish(await reads("planner", planner));

  console.log("── 7. The worker's provider fails, and the planner knows at once ──\n");
  const docs = { action: "send", to: "worker", message: "Document the retries." };
  calls("planner", await planner.prompt("Get them documented."), "intercom", docs);
  calls("planner", await planner.model.next(), "intercom", { action: "wait", to: "*" });
  await world.sees(({ holdup }) => holdup === "waiting on worker");
  (await worker.model.next()).fail(402, "Your credit is used up");
  console.log("The provider refuses the worker's model call.\n");
  await planner.finish(await reads("planner", planner));
} finally {
  await world.close();
}
