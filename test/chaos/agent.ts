// One agent of the chaos run: a real conversation with a random model. A lead gives out tasks until its standard input
// ends, and a worker ends them in every way. Its log is also its transcript, and so outlives a kill.
import { appendFileSync, readFileSync } from "node:fs";
import { setTimeout as sleep } from "node:timers/promises";
import { Agent } from "../support/agent.ts";
import { randomFrom } from "./random.mjs";

const MOST_OPEN = 8;
const { name, worker, seed, log } = JSON.parse(process.argv[2]);
const random = randomFrom(seed);
const note = (...words) => appendFileSync(log, `${words.join(" ")}\n`);
const transcript = new Set(readFileSync(log, "utf8").match(/(?<=^read )\S+/gm));
const agent = new Agent(undefined, name, {}, transcript);

function read({ batch }) {
  for (const { key, ending, message } of batch) {
    note(
      "read",
      key,
      ...(ending
        ? ["notice", ...ending.tasks]
        : message.resultOf
          ? ["report", ...message.resultOf]
          : [message.paused ? "pause" : "other"]),
    );
  }
  return batch;
}

async function lead() {
  read(agent.prompt());
  if (!process.stdin.readableEnded && agent.client.givenTasks.length < MOST_OPEN) {
    const kind = random(2) ? "task" : undefined;
    const { messageId } = (await agent.call({ action: "send", to: worker, kind, message: "task" })).details;
    if (messageId) note("gave", messageId);
  }
  agent.end();
}

/** Now and then its person tells it to go on with its paused tasks. */
async function work() {
  const started = agent.wake() ?? (agent.conversation.tasks.paused.length > 0 && random(5) === 0 && agent.prompt());
  if (!started) return;
  read(started);
  await sleep(random(40));
  if (random(2)) agent.conversation.worked();
  const held = agent.client.heldTasks.filter(({ isRead }) => isRead);
  const report = { action: "send", kind: random(2) ? "result" : undefined, message: "report" };
  if (held[0] && random(2)) await agent.call({ ...report, to: held[0].from.name });
  agent.end(["finished", "finished", "failed", "aborted"][random(4)]);
  await sleep(random(20));
  agent.conversation.inbox.resume();
}

process.stdin.resume();
for (;;) await Promise.all([worker ? lead() : work(), sleep(20)]);
