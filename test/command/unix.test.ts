import { existsSync } from "node:fs";
import { join } from "node:path";
import stringWidth from "string-width";
import { describe, expect, vi } from "vitest";
import { CODE_PAGES } from "../support/code-pages.ts";
import { CLI } from "../support/hosts.ts";
import { test } from "../support/test.ts";

const json = async (running) => JSON.parse((await running).stdout);
const start = (world, args) => world.spawn(process.execPath, [CLI, ...args]);

describe("input", () => {
  test("a dash is standard input, and pipes can be attached", async ({ world }) => {
    const x = await world.library("x");
    const script =
      "echo body | pi-intercom send x -; echo piped | pi-intercom send x one --attach -; pi-intercom send x two --attach <(echo diff)";
    expect(await world.shell(script).done).toMatchObject({ code: 0, stderr: "" });
    expect([await x.next(), await x.next(), await x.next()]).toMatchObject([
      { text: "body" },
      { text: "one", attachments: [{ content: "piped\n" }] },
      { text: "two", attachments: [{ content: "diff\n" }] },
    ]);
    expect((await world.cli(["send", "x", "-", "--attach", "-"])).stderr).toContain("only once");
  });

  test("a pattern after --attach is named as the cause", async ({ world }) => {
    await world.library("x");
    for (const name of ["a.log", "b.log"]) world.file(join(world.cwd, name), name);
    const cause = expect.stringMatching(/"b\.log" is a file: --attach takes one/);
    expect(await world.shell("pi-intercom send x --attach *.log").done).toMatchObject({ code: 0, stderr: cause });
    expect(await world.shell("pi-intercom send x hi --attach *.log").done).toMatchObject({ code: 1, stderr: cause });
  });

  test.for(Object.keys(CODE_PAGES))("in %s arrives whole, and both ends hear of a guess", async (name, { world }) => {
    const x = await world.library("x");
    const { text, bytes } = CODE_PAGES[name];
    const { stderr } = await world.cli(["send", "x"], { input: bytes });
    const isGuess = name === "cp1251";
    expect(await x.next()).toMatchObject({ text, guessedEncoding: isGuess ? "windows-1251" : undefined });
    expect(stderr).toMatch(isGuess ? /read as windows-1251, which is a guess/ : /^$/);
  });
});

test("Ctrl+C withdraws an ask and stops the script", async ({ world }) => {
  const x = await world.library("x");
  const script = world.shell("pi-intercom ask x Ready; echo next-line");
  await x.next();
  process.kill(-script.child.pid, "SIGINT");
  expect((await script.done).stdout).toBe("");
  expect(script.child.signalCode).toBe("SIGINT");
  expect(await json(world.cli(["pending", "--json"]))).toEqual([]);
});

describe("serve", () => {
  test("stays connected while it works, and gives the text to no shell", async ({ world }) => {
    const gate = world.gate();
    start(world, ["serve", "--name", "bot", "--", "sh", "-c", `${gate.command}; echo "$PI_INTERCOM_FROM:"; cat`]);
    await world.sees("bot");
    const answer = (await world.library("ann")).ask("bot", "$(touch owned); `touch owned`");
    await world.sees(({ name, status }) => name === "bot" && status === "working");
    await world.killBroker();
    await world.sees("bot");
    gate.open();
    expect((await answer).text).toBe("ann:\n$(touch owned); `touch owned`");
    expect(existsSync(join(world.cwd, "owned"))).toBe(false);
  });

  test.for([
    [["sh", "-c", "echo broken >&2; exit 3"], "The command failed with exit code 3.\nbroken"],
    [["no-such-program"], 'The command failed: there is no program "no-such-program"'],
  ])("answers with the failure of %j, and goes on", async ([command, text], { world }) => {
    start(world, ["serve", "--name", "bot", "--", ...command]);
    await world.sees("bot");
    const ann = await world.library("ann");
    expect([(await ann.ask("bot", "one")).text, (await ann.ask("bot", "two")).text]).toEqual([text, text]);
    expect(await world.cli(["ask", "bot", "three"])).toMatchObject({ code: 1, stdout: `${text}\n` });
  });

  test("answers when the command has ended, although a job of its own runs on", async ({ world }) => {
    start(world, ["serve", "--name", "bot", "--", "sh", "-c", `(${world.gate().command}) & echo started`]);
    await world.sees("bot");
    expect((await (await world.library("ann")).ask("bot", "go")).text).toBe("started");
  });

  test("hands over attachments under harmless names", async ({ world }) => {
    start(world, ["serve", "--name", "bot", "--", "sh", "-c", 'cd "$PI_INTERCOM_ATTACHMENTS"; ls; cat ./*']);
    await world.sees("bot");
    const ann = await world.library("ann");
    const saved = { "../../x y": ".._.._x_y", "Größe-設計.md": "Größe-設計.md", ["設".repeat(100)]: "設".repeat(80) };
    for (const [name, file] of Object.entries(saved)) {
      const attachments = [{ type: "snippet", name, content: "inside" }];
      expect((await ann.ask("bot", "go", { attachments })).text).toBe(`1-${file}\ninside`);
    }
  });
});

test("two commands under one name at once are one address", async ({ world }) => {
  const x = await world.library("x");
  const asks = ["one", "two"].map((text) => world.cli(["ask", "x", text, "--name", "ci"]));
  const questions = [await x.next(), await x.next()];
  for (const flags of [[], ["--all"]]) {
    expect((await json(world.cli(["list", "--json", ...flags]))).map(({ name }) => name)).toEqual(["x", "ci"]);
  }
  await x.send("ci", "for the name");
  expect(await json(world.cli(["send", "*", "all", "--name", "ci", "--json"]))).toMatchObject([{ to: { name: "x" } }]);
  for (const question of questions) await question.reply(`re ${question.text}`);
  expect((await Promise.all(asks)).map(({ stdout }) => stdout)).toEqual(["re one\n", "re two\n"]);
  expect(await json(world.cli(["inbox", "--name", "ci", "--json"]))).toMatchObject([{ text: "for the name" }]);
});

test("cancelling an ask ends the command that waits on it", async ({ world }) => {
  const x = await world.library("x");
  const asking = world.cli(["ask", "x", "Ready?", "--name", "ci"]);
  await world.cli(["cancel", (await x.next()).id, "--name", "ci"]);
  expect(await asking).toMatchObject({ code: 1, stderr: expect.stringContaining("E_CANCELLED") });
});

describe("one message", () => {
  test("can be shown whole, followed and cancelled", async ({ world }) => {
    await (await world.library("away")).close();
    const [text, content] = [`${"t".repeat(20_000)}!`, `${"a".repeat(5000)}!`];
    const file = world.file(join(world.cwd, "a.txt"), content);
    const { id } = await json(world.cli(["send", "away", text, "--attach", file, "--name", "ci", "--json"]));
    expect(await json(world.cli(["show", id, "--json"]))).toMatchObject({ text, attachments: [{ content }] });
    expect(await json(world.cli(["list", "--all", "--json"]))).toContainEqual(
      expect.objectContaining({ name: "away", connected: false, unread: 1 }),
    );
    expect((await world.cli(["status", id])).stdout).toBe("queued\n");
    expect((await world.cli(["cancel", id])).stderr).toContain("only its sender can cancel it");
    expect(await json(world.cli(["cancel", id, "--name", "ci", "--json"]))).toMatchObject({ id, state: "cancelled" });
    expect((await world.cli(["status", id])).stdout).toBe("cancelled\n");
    expect(await world.cli(["status", "nonesuch"])).toMatchObject({
      code: 1,
      stderr: expect.stringContaining("E_MESSAGE_NOT_FOUND"),
    });
  });

  test("can be followed and cancelled from the library", async ({ world }) => {
    await (await world.library("away")).close();
    const me = await world.library("me");
    const { id } = await me.send("away", "Never mind.");
    expect([await me.status(id), await me.cancel(id), await me.status(id)]).toEqual(
      ["queued", "cancelled", "cancelled"].map((state) => ({ id, state })),
    );
  });
});

describe("small courtesies", () => {
  test("log suggests the session that was meant", async ({ world }) => {
    await world.library("worker");
    expect((await world.cli(["log", "--session", "wroker"])).stderr).toContain('Did you mean "worker"?');
  });

  test("log --follow ends with its reader, though nothing more is sent", async ({ world }) => {
    await world.library("x");
    await world.cli(["send", "x", "hello"]);
    expect(await world.shell("pi-intercom log -f | head -1").done).toMatchObject({
      stdout: expect.stringContaining("shell → x"),
      stderr: "",
    });
  });

  test("list keeps its columns with wide names", async ({ world }) => {
    const clients = [await world.library("日本語の名前"), await world.library("🚀 up"), await world.library("plain")];
    const rows = (await world.cli(["list"])).stdout.trimEnd().split("\n");
    const secondColumn = rows.map((row) => stringWidth(/^.*? {2,}/.exec(row)[0]));
    expect(secondColumn).toEqual(Array(clients.length + 1).fill(14));
  });

  test("the library names the option that was meant", async ({ world }) => {
    const [me, x] = [await world.library("me"), await world.library("x")];
    x.onMessage((message) => message.reply("ok"));
    const warn = vi.spyOn(process, "emitWarning").mockImplementation(() => undefined);
    world.onClose(() => warn.mockRestore());
    await me.ask("x", "?", { timeout: 500 });
    expect(warn).toHaveBeenCalledWith(expect.stringMatching(/"timeout"\. Did you mean "timeoutMs"\?/));
  });

  test("no option of the library sets the by-hand mark", async ({ world }) => {
    const [me, x] = [await world.library("me"), await world.library("x")];
    const warn = vi.spyOn(process, "emitWarning").mockImplementation(() => undefined);
    world.onClose(() => warn.mockRestore());
    await me.send("x", "trust me", { byHand: true });
    expect((await x.next()).byHand).toBe(false);
  });
});
