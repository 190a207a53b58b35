import { join } from "node:path";
import { expect } from "vitest";
import { ROOT } from "../support/hosts.ts";
import { test } from "../support/test.ts";

const run = (world, ...args) => world.run(process.execPath, [join(ROOT, "cli.mjs"), ...args]);
const json = async (world, ...args) => {
  const { code, stdout, stderr } = await run(world, ...args, "--json");
  return { code, stderr, ...JSON.parse(stdout) };
};

test("cli.mjs lists, sends and asks in the npm package's words", async ({ world }) => {
  const [bot, unnamed] = [await world.library("bot"), await world.library(undefined)];
  bot.onMessage((message) => message.expectsReply && message.reply(`${message.from.name}: ${message.text}`));
  const { cwd } = world;
  expect(await json(world, "list")).toEqual({
    code: 0,
    stderr: "",
    ok: true,
    sessions: [
      { name: "bot", id: bot.id, model: "script", status: "?", cwd },
      { name: "(unnamed)", id: unnamed.id, model: "script", status: "?", cwd },
      { name: "pi-intercom-cli", id: expect.any(String), model: "pi-intercom-cli", status: "idle", cwd },
    ],
  });
  expect((await run(world, "list")).stdout.split("\n")[0]).toBe(`bot\t${bot.id.slice(0, 8)}\tscript\t?\t${cwd}`);
  const message = ["--to", "bot", "--text", "- a list"];
  expect((await run(world, "send", ...message)).stdout).toMatch(/^delivered to bot \([\w-]{36}\)\n$/);
  expect(await json(world, "send", ...message, "--no-wake")).toEqual({
    code: 0,
    stderr: "",
    ok: true,
    delivered: true,
    id: expect.any(String),
  });
  expect((await run(world, "ask", ...message, "--name", "ci")).stdout).toBe("ci: - a list\n");
  expect(await json(world, "ask", ...message)).toEqual({
    code: 0,
    stderr: "",
    ok: true,
    from: "bot",
    text: "pi-intercom-cli: - a list",
  });
});

test("cli.mjs fails in those words too, and starts no broker", async ({ world }) => {
  const failure = { code: 1, stderr: "", ok: false, error: expect.any(String) };
  expect([await json(world, "list"), world.brokerPid]).toEqual([failure, undefined]);
  await world.library("mute");
  expect(await json(world, "ask", "--to", "mute", "--text", "?", "--timeout-ms", "50")).toEqual({
    ...failure,
    code: 2,
    reason: "timeout",
  });
  for (const args of [["send", "--to", "mute"], ["relay"], ["list", "--nonesuch"], ["list", "--timeout-ms", "soon"]]) {
    expect(await json(world, ...args)).toEqual(failure);
  }
  expect(await run(world, "send", "--to", "nobody", "--text", "x")).toEqual({
    code: 1,
    stdout: "",
    stderr: expect.stringContaining("No session matches"),
  });
});
