import { existsSync } from "node:fs";
import { join } from "node:path";
import { expect } from "vitest";
import { until } from "../../support/until.ts";

export const isOf = (harness) => (session) => session.model === harness.name;

/** Has the model run a shell command, and resolves once that is running. The result ends the command. */
export async function beBusy(world, turn) {
  const [gate, begun] = [world.gate(), join(world.home, crypto.randomUUID())];
  turn.shell(`bash '${world.file(`${begun}.sh`, `touch '${begun}'; ${gate.command}`)}'`);
  await until(() => existsSync(begun));
  return gate.open;
}

export async function interrupt({ name }, screen) {
  screen.press("Escape");
  if (name === "opencode") await screen.shows("again to interrupt").then(() => screen.press("Escape"));
}

/** A model that answers every message with thanks. */
export function thank(turn, to) {
  const hasSent = /Message (sent|delivered)|loop guard/i.test(turn.news) && !turn.news.includes("Thanks!");
  if (hasSent) turn.say();
  else turn.intercom({ action: "send", to, message: "Thanks!" });
}

/** The request that shows the mail for which a run was kept going. A harness that cannot add it has the model fetch it. */
export async function mailShownBy({ model }, text) {
  const turn = await model.next();
  if (turn.news.includes(text)) return turn;
  expect(turn.news).toContain("action pending");
  turn.intercom({ action: "pending" });
  return model.next();
}
