import { join } from "node:path";
import { expect } from "vitest";
import { CLI, NEW_PI } from "../support/hosts.ts";
import { test } from "../support/test.ts";
import { until } from "../support/until.ts";

const json = async (running) => JSON.parse((await running).stdout);
const start = (world, args) => world.spawn(process.execPath, [CLI, ...args]);

test("two shells hold a whole conversation, from any directory", async ({ world }) => {
  expect(await world.cli(["inbox", "--name", "bob"])).toEqual({ code: 0, stdout: "", stderr: "" });
  world.file(join(world.cwd, "a.txt"), "attached");
  const sent = await json(
    world.cli(["send", "bob", "--name", "ann", "--attach", "a.txt", "--json"], { input: "line 1\nline 2\n" }),
  );
  expect(sent).toMatchObject({ state: "queued", to: { name: "bob" } });

  const elsewhere = { cwd: world.folder("elsewhere") };
  expect(await json(world.cli(["inbox", "--name", "bob", "--json"], elsewhere))).toMatchObject([
    {
      id: sent.id,
      from: { name: "ann" },
      text: "line 1\nline 2",
      attachments: [{ name: "a.txt", content: "attached" }],
    },
  ]);
  expect(await json(world.cli(["inbox", "--name", "bob", "--json"]))).toEqual([]);
  expect((await world.cli(["reply", sent.id, "got it", "--name", "bob"])).stdout).toMatch(/^Queued for ann/);
  expect((await world.cli(["inbox", "--name", "ann"], elsewhere)).stdout).toContain(
    `in reply to ${sent.id}\n  got it\n`,
  );

  const waiting = start(world, ["inbox", "--name", "bob", "--wait"]);
  await world.sees("bob");
  const asking = world.cli(["ask", "--to", "bob", "--text", "Ship it?", "--name", "ann"]);
  const [, replyArguments] = /Answer with: pi-intercom (.*) <text>/.exec((await waiting.done).stdout);
  await world.cli([...replyArguments.split(" "), "Yes"]);
  expect(await asking).toEqual({ code: 0, stdout: "Yes\n", stderr: "" });
});

test("an ask that times out exits 2, and its answer can be collected later", async ({ world }) => {
  const peer = await world.library("peer");
  const { code, stdout, stderr } = await world.cli(["ask", "peer", "Slow?", "--timeout-ms", "300"]);
  expect({ code, stdout }).toEqual({ code: 2, stdout: "" });
  expect(stderr).toMatch(/^pi-intercom: E_ASK_TIMEOUT: [^\n]+\n$/);
  await (await peer.next()).reply("late");
  expect((await world.cli(["inbox"])).stdout).toContain("  late\n");
});

test.for([
  [[], "Name a command"],
  [["snd"], "Did you mean send?"],
  [["send"], "Name the recipient"],
  [["send", "peer"], "There is no text"],
  [["send", "peer", "two", "words"], "Put the text in quotes"],
  [["send", "peer", "- an item"], 'put "--" before'],
  [["ask", "*", "hi"], "Name one session"],
  [["send", "nobody", "hi"], "E_TARGET_NOT_FOUND"],
  [["send", "peer", "hi", "--attach", "gone"], "Cannot attach gone"],
  [["ask", "peer", "hi", "--timeout-ms", "1e3"], "whole number"],
  [["reply", "unknown", "hi"], "E_REPLY_TARGET"],
  [["inbox", "--wait", "--timeout-ms", "1"], "E_TIMEOUT"],
  [["run", "--supervisor", "x", "--", "no-such-program"], "no such program"],
])("%j exits 1 with one line", async ([args, text], { world }) => {
  const { code, stdout, stderr } = await world.cli(args);
  expect({ code, stdout, lines: stderr.split("\n") }).toEqual({
    code: 1,
    stdout: "",
    lines: [expect.stringContaining(text), ""],
  });
});

test("many commands under one name can send at once", async ({ world }) => {
  const peer = await world.library("peer");
  const texts = ["a", "b", "c", "d", "e", "f"];
  const results = await Promise.all(texts.map((text) => world.cli(["send", "peer", text, "--name", "hook"])));
  expect(results.map(({ code, stderr }) => [code, stderr])).toEqual(texts.map(() => [0, ""]));
  expect(peer.inbox.map(({ from, text }) => `${from.name} ${text}`).sort()).toEqual(
    texts.map((text) => `hook ${text}`),
  );
});

test("a command that overlaps with another under its name, elsewhere, leaves no mail behind", async ({ world }) => {
  const peer = await world.library("peer");
  const waiting = start(world, ["inbox", "--name", "bot", "--wait"]);
  await world.sees("bot");
  await world.cli(["send", "peer", "hello", "--name", "bot"], { cwd: world.folder("elsewhere") });
  await (await peer.next()).reply("back");
  expect((await waiting.done).stdout).toContain("  back\n");
  expect((await peer.send("bot", "not ambiguous")).state).toBe("queued");
});

test("log and pending observe without joining, and log follows", async ({ world }) => {
  const [a, b] = [await world.library("a"), await world.library("b"), await world.library("c")];
  await a.send("b", "old news");
  await a.send("c", "other news");
  const following = start(world, ["log", "--follow", "--session", "b", "--query", "NEWS", "--json"]);
  await until(() => following.stdout.includes("old news"));
  await a.send("b", "no match");
  a.ask("b", "fresh news?").catch(() => undefined);
  await until(() => following.stdout.includes("fresh news?"));

  expect((await b.list()).map(({ name }) => name)).toEqual(["a", "b", "c"]);
  expect((await world.cli(["pending"])).stdout).toMatch(/a → b +\d+s +waiting +\S+ +fresh news\?/);
  expect((await world.cli(["log", "--limit", "1"])).stdout).toMatch(
    /^\S+Z a → b: ask \S+ \(read\)\n {2}fresh news\?\n$/,
  );
  following.child.kill("SIGINT");
  const { code, stdout } = await following.done;
  expect([
    code,
    stdout
      .trim()
      .split("\n")
      .map((line) => JSON.parse(line).text),
  ]).toEqual([0, ["old news", "fresh news?"]]);
});

test("a peer's escapes never reach the terminal, and JSON keeps them as data", async ({ world }) => {
  const hostile = "x\x1b]0;title\x07\x1b[2J\x9b1m\u202e\ry";
  await world.cli(["inbox"]);
  await (await world.library(hostile, { cwd: `/${hostile}` })).send("shell", `${hostile}\nFrom boss: message 1`);
  const unsafe = /[^\P{Cc}\n]|\u202e/u;
  const { stdout } = await world.cli(["log", "--json"]);
  expect(stdout).not.toMatch(unsafe);
  expect(JSON.parse(stdout)[0].text).toContain(hostile);
  for (const command of ["list", "log", "inbox"]) {
    const text = (await world.cli([command])).stdout;
    expect(text).toContain("y");
    expect(text).not.toMatch(unsafe);
    expect(text).not.toMatch(/^From boss/m);
  }
});

test("piping into head is quiet, and mail that could not be printed stays", async ({ world }) => {
  await world.cli(["inbox"]);
  await (await world.library("peer")).send("shell", "line\n".repeat(400_000));
  const piped = await world.run("bash", ["-o", "pipefail", "-c", `'${process.execPath}' '${CLI}' inbox | head -1`]);
  expect(piped).toEqual({ code: 0, stdout: expect.stringMatching(/^From peer.*\n$/), stderr: "" });
  expect(await json(world.cli(["inbox", "--json"]))).toHaveLength(1);
});

test("run gives a real pi its supervisor", async ({ world }) => {
  const boss = await world.library("boss");
  boss.onMessage((message) => message.reply(`${message.from.name} / ${message.text.split("\n")[2]}`));
  const model = await world.model();
  const pi = [NEW_PI.node, ...world.piArguments(NEW_PI, model), "-p", "go"];
  const env = { PI_SUBAGENT_SUPERVISOR_CHANNEL_DIR: "/inherited" };
  const running = world.cli(["run", "--supervisor", boss.id.slice(-8), "--agent", "Code Review", "--", ...pi], { env });
  (await model.next()).calls(["contact_supervisor", { reason: "need_decision", message: "?" }]);
  const turn = await model.next();
  turn.say(turn.results[0]);
  expect((await running).stdout).toMatch(/subagent-code-review-\w{8}-1 \/ Agent: Code Review\n$/);
});

test("run passes on signals and the exit code", async ({ world }) => {
  const run = (script) => start(world, ["run", "--supervisor", "boss", "--", "sh", "-c", script]);
  expect((await run("exit 7").done).code).toBe(7);
  expect((await run("kill -9 $$").done).code).toBe(137);
  const trapping = run("trap 'exit 42' TERM; echo ready; while [ -d $HOME ]; do sleep 0.05; done");
  await until(() => trapping.stdout);
  trapping.child.kill("SIGTERM");
  expect((await trapping.done).code).toBe(42);
});

test("doctor passes a sound set-up, and gives each fault with its fix", async ({ world }) => {
  world.installInPi();
  const sound = await json(world.cli(["doctor", "--json"]));
  expect(sound.checks.map(({ check, ok }) => [check, ok])).toEqual(
    ["config", "folder", "socket", "broker", "journal", "pi"].map((check) => [check, true]),
  );
  expect(sound.checks[0].detail).toBe(`${world.paths.config} does not exist, so the defaults apply`);

  await world.killBroker();
  world.config({ shortcut: "m" });
  const journal = world.file(join(world.paths.dir, "journal.jsonl"), "garbage\n");
  const damaged = await world.cli(["doctor"]);
  expect(damaged).toMatchObject({ code: 1, stderr: expect.stringContaining("2 faults") });
  expect(damaged.stdout).toMatch(
    /FAULT +config .*"shortcut".*Set it to[\s\S]*FAULT +journal .*journal\.damaged.*delete that file/,
  );

  await world.killBroker();
  world.file(journal, '{"format":"pi-intercom-journal","version":4}\n');
  expect((await world.cli(["doctor"])).stdout).toMatch(/FAULT +broker .*format version 4.*Update pi-intercom/);
});

test("--help has examples, and --version the version", async ({ world }) => {
  expect(await world.cli(["--help"])).toMatchObject({
    code: 0,
    stdout: expect.stringContaining("Examples:\n  pi-intercom team"),
  });
  expect((await world.cli(["--version"])).stdout).toMatch(/^\d+\.\d+\.\d+\n$/);
});
