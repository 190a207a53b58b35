// Runs inside Windows' Node, where vitest's native parts are not installed. run.mjs starts it.
import assert from "node:assert/strict";
import { join } from "node:path";
import { test as nodeTest } from "node:test";
import { runChaos } from "../chaos/chaos.ts";
import { CLI, NEW_PI, ROOT } from "../support/hosts.ts";
import { link, MachineWorld } from "../support/machines.ts";
import { installBuild } from "../support/released.ts";
import { until } from "../support/until.ts";
import { World } from "../support/world.ts";

assert.equal(process.platform, "win32");

function test(name, body) {
  nodeTest(name, { timeout: 180_000 }, async (context) => {
    const world = new World({ agentDir: "Zoë's agent" });
    context.after(() => world.close());
    await body(world, context);
  });
}

/** A `.cmd` program like those that npm installs, which prints its arguments. */
function installScript(world) {
  world.file(join(world.folder("my bin"), "show.js"), "console.log(JSON.stringify(process.argv.slice(2)))");
  world.file(join(world.folder("my bin"), "show.cmd"), '@echo off\r\nnode "%~dp0show.js" %*\r\n');
  return { PATH: `${world.folder("my bin")};${world.env.PATH}` };
}

test("the library asks over the named pipe, and unread mail outlives a killed broker", async (world) => {
  const [asker, echo] = [await world.library("asker"), await world.library("echo")];
  echo.onMessage((mail) => mail.reply(mail.text));
  assert.equal((await asker.ask("echo", "héllo")).text, "héllo");
  await (await world.library("away")).close();
  const texts = ["small", "x".repeat(5_000_000), "after the compaction"];
  for (const text of texts) await asker.send("away", text);
  await world.killBroker();
  const away = await world.library("away");
  for (const text of texts) assert.ok((await away.next()).text === text);
});

test("a directory is the same in any case and with either slash", async (world) => {
  const cwd = world.folder("Shop");
  const sender = await world.library("sender");
  await (await world.library("worker", { cwd })).close();
  await sender.send("worker", "for that seat");
  const worker = await world.library("worker", { cwd: cwd.toUpperCase() });
  assert.equal((await worker.next()).text, "for that seat");
  const address = { cwd: cwd.toLowerCase().replaceAll("\\", "/") };
  await (await world.client("other")).send(address, { content: { text: "by directory" } });
  assert.equal((await worker.next()).text, "by directory");
});

test("run starts npm and other .cmd programs, and their arguments stay text", async (world) => {
  const env = installScript(world);
  const run = (...command) => world.cli(["run", "--supervisor", "lead", "--", ...command], { env });
  assert.match((await run("npm", "--version")).stdout, /^\d+\.\d+\.\d+$/m);
  const words = ["a b", "a&b", 'x"&echo injected', "a|b>c", "a^b", "", "end\\", "日本"];
  assert.deepEqual(JSON.parse((await run("show", ...words)).stdout), words);
});

test("serve runs npm test, and keeps the letters of an attachment's name", async (world) => {
  const list = "console.log(require('fs').readdirSync(process.env.PI_INTERCOM_ATTACHMENTS).join())";
  world.file(join(world.cwd, "list.js"), list);
  world.file(join(world.cwd, "package.json"), '{ "scripts": { "test": "node list.js" } }');
  world.spawn(process.execPath, [CLI, "serve", "--name", "tests", "--", "npm", "test"]);
  await world.sees("tests");
  const attachments = [{ type: "file", name: "résumé:日本.txt", content: "x" }];
  const answer = await (await world.library("me")).ask("tests", "Go.", { attachments });
  assert.match(answer.text, /1-résumé_日本\.txt/);
  assert.match((await world.cli(["log"])).stdout, /me → tests/);
  assert.equal((await world.cli(["doctor"])).code, 0);
});

test("a later build takes over, with an ask open, and the earlier never takes the broker back", async (world) => {
  const [asker, slow] = [await world.library("asker"), await world.library("slow")];
  const asking = asker.ask("slow", "Before.");
  const [question, first] = [await slow.next(), world.brokerPid];
  const later = installBuild(world, 1);
  const doctor = await world.run(process.execPath, [later, "doctor"]);
  assert.equal(doctor.code, 0, doctor.stdout + doctor.stderr);
  const second = world.brokerPid;
  await question.reply("After.");
  assert.equal((await asking).text, "After.");
  await world.cli(["list"]);
  assert.deepEqual([second === first, world.brokerPid], [false, second]);
  assert.equal((await world.run(process.execPath, [later, "doctor"])).code, 0);
});

test("of five brokers started at once, four give way", async (world) => {
  const brokers = [1, 2, 3, 4, 5].map(() => world.spawn(process.execPath, [join(ROOT, "dist/broker.cjs")]).child);
  await until(() => world.brokerPid);
  await world.library("keeps it alive");
  await until(() => brokers.filter(({ exitCode }) => exitCode === 0).length === 4);
  assert.equal(brokers.find(({ exitCode }) => exitCode === null).pid, world.brokerPid);
});

test("a link through a .cmd program carries an ask", async (_, context) => {
  const [near, far] = [new MachineWorld("near"), new MachineWorld("far")];
  context.after(() => near.close().then(() => far.close()));
  const script = `@echo off\r\nset PI_CODING_AGENT_DIR=${far.agentDir}\r\nnode "${CLI}" link stdio\r\n`;
  (await far.library("echo")).onMessage((mail) => mail.reply(mail.text));
  await link(near, ["far", "--", far.file(join(far.home, "far.cmd"), script)]);
  assert.equal((await near.cli(["ask", "echo@far", "Across."])).stdout, "Across.\n");
  await near.cli(["link", "remove", "far"]);
});

test("a short chaos run loses, repeats and reorders nothing", async () => {
  const faults = { brokerKills: 5, clientKills: 2, agentKills: 1 };
  const report = await runChaos({ messages: 3000, clients: 4, faults, seed: 1 });
  const { sent, lost, repeated, reordered, unendedAsks, unendedTasks, twiceEndedTasks, tasks } = report;
  assert.deepEqual([sent, report.faults, tasks > 0], [3000, faults, true]);
  assert.deepEqual([lost, repeated, reordered, unendedAsks, unendedTasks, twiceEndedTasks], [0, 0, 0, 0, 0, 0]);
});

test("two pi sessions ask each other", async (world) => {
  const preload = join(ROOT, "test/windows/no-keep-alive.cjs").replaceAll("\\", "/");
  const start = (name) =>
    world.pi({ ...NEW_PI, node: process.execPath }, name, { env: { NODE_OPTIONS: `-r "${preload}"` } });
  const [planner, worker] = [await start("planner"), await start("worker")];
  (await planner.prompt()).intercom({ action: "ask", to: "worker", message: "Ready?" });
  const woken = await worker.model.next();
  assert.match(woken.news, /From planner[\s\S]*Ready\?/);
  woken.intercom({ action: "reply", message: "Ready." });
  await worker.result();
  assert.match((await planner.result()).text, /Reply from worker[\s\S]*Ready\./);
  assert.deepEqual([await planner.quit(), await worker.quit()], [0, 0]);
});
