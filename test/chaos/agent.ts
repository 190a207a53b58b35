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
    note("read", key, ...(ending ? ["notice", ...ending.tasks] : [message.content.text]));
  }
  return batch;
}

async function lead() {
  read(agent.prompt());
  if (!process.stdin.readableEnded && agent.client.givenTasks.length < MOST_OPEN) {
    const { messageId } = (await agent.call({ action: "send", to: worker, message: "task" })).details;
    if (messageId) note("gave", messageId);
  }
  agent.end();
}

async function work() {
  const woken = agent.wake();
  if (!woken) return;
  const batch = read(woken);
  await sleep(random(40));
  if (random(2)) agent.conversation.worked();
  const ids = batch.map(({ message }) => message.id);
  if (random(2)) await agent.call({ action: "send", to: batch[0].from.name, message: `report ${ids.join(" ")}` });
  agent.end(["finished", "finished", "failed", "aborted"][random(4)]);
  agent.conversation.inbox.resume();
}

process.stdin.resume();
for (;;) await Promise.all([worker ? lead() : work(), sleep(20)]);
