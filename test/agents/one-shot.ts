// `npm run bench:agents`: what the intercom adds to one prompt of each other agent, from its start to its exit.
import assert from "node:assert";
import { differenceRow, format, HEADING } from "../../bench/rows.ts";
import { samples } from "../../bench/statistics.ts";
import { World } from "../support/world.ts";
import { claude, codex, gemini, opencode, opencode2 } from "./support/harnesses.ts";

const HARNESSES = {
  "claude -p": claude,
  "codex exec": codex,
  "gemini -p": gemini,
  "opencode run, version 1": opencode,
  "opencode run, version 2": opencode2,
};

async function timerFor(world, start, isSetUp) {
  const { name, env, model, run } = await start(world);
  if (!isSetUp) assert.equal((await world.cli(["setup", name, "--remove"], { env })).code, 0);
  model.script = (turn) => turn.say();
  return async () => {
    const startedAt = performance.now();
    assert.equal((await run("hello").done).code, 0);
    const ms = performance.now() - startedAt;
    // Each run has to start a broker, which is the worst case.
    assert.equal(Boolean(world.brokerPid), isSetUp);
    if (isSetUp) await world.killBroker();
    return ms;
  };
}

console.log(HEADING);
for (const [command, start] of Object.entries(HARNESSES)) {
  const worlds = [new World(), new World()];
  try {
    const timers = { ours: await timerFor(worlds[0], start, true), bare: await timerFor(worlds[1], start, false) };
    const { ours, bare } = await samples(5, timers);
    console.log(format(differenceRow(`Added to ${command}`, [ours, bare], "ms", 1000)));
  } finally {
    await Promise.all(worlds.map((world) => world.close()));
  }
}
