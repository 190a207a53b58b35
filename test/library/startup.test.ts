import { once } from "node:events";
import {
  chmodSync,
  chownSync,
  existsSync,
  mkdirSync,
  readdirSync,
  readFileSync,
  readlinkSync,
  renameSync,
  rmSync,
  statSync,
  symlinkSync,
} from "node:fs";
import { join } from "node:path";
import { expect, onTestFinished } from "vitest";
import { dial } from "../../client/connection/dial.ts";
import { loadSettings } from "../../system/config.ts";
import { resolvePaths } from "../../system/paths.ts";
import { HOST_MODULES, ROOT } from "../support/hosts.ts";
import { message, RawClient } from "../support/raw-client.ts";
import { test } from "../support/test.ts";
import { until } from "../support/until.ts";
import { isAlive, World } from "../support/world.ts";

const BROKER = join(ROOT, "dist/broker.cjs");
const asRoot = test.runIf(process.getuid?.() === 0);
const onLinux = test.runIf(process.platform === "linux");

function worldAt(agentDir) {
  const world = new World({ agentDir });
  onTestFinished(() => world.close());
  return world;
}

async function expectWorking(world) {
  const [a, b] = [await world.library("asker"), await world.library("echo")];
  b.onMessage((mail) => mail.reply(mail.text));
  expect((await a.ask("echo", "hello")).text).toBe("hello");
  return a;
}

/** Every live process that runs in this world's intercom folder, which is where brokers run. */
function brokersOf(world) {
  return readdirSync("/proc").filter((pid) => {
    try {
      return readlinkSync(`/proc/${pid}/cwd`) === world.paths.dir;
    } catch {
      return false;
    }
  });
}

onLinux(
  "twenty clients started at once over a stale socket end with one broker, ten times in a row",
  { timeout: 400_000 },
  async ({ world }) => {
    await (await world.library("first")).close();
    const script = `import { connect } from ${JSON.stringify(join(ROOT, "dist/client.js"))};
    const me = await connect(); console.log(me.id); process.stdin.resume().on("end", () => me.close());`;
    for (let round = 0; round < 10; round++) {
      await world.killBroker();
      expect(statSync(world.paths.socket).isSocket()).toBe(true);
      const clients = Array.from({ length: 20 }, () =>
        world.spawn(process.execPath, ["--input-type=module", "-e", script]),
      );
      await until(
        () => clients.every(({ stdout }) => stdout),
        () => clients.map(({ stderr }) => stderr).join(""),
      );

      const listed = JSON.parse((await world.cli(["list", "--json"])).stdout).map(({ id }) => id);
      expect(listed.sort()).toEqual(clients.map(({ stdout }) => stdout.trim()).sort());
      await until(() => String(brokersOf(world)) === String(world.brokerPid));
      for (const { child } of clients) child.stdin.end();
      expect((await Promise.all(clients.map(({ done }) => done))).map(({ code }) => code)).toEqual(Array(20).fill(0));
    }
  },
);

test("of ten brokers started at once over a dead one's lock, nine give way", async ({ world }) => {
  await (await world.library("first")).close();
  await world.killBroker();
  const brokers = Array.from({ length: 10 }, () => world.spawn(process.execPath, [BROKER]).child);
  const holder = await until(() => RawClient.connect(world.paths.socket).catch(() => undefined));
  await holder.register("keeps it alive");
  await until(() => brokers.filter(({ exitCode }) => exitCode === 0).length === 9);
  expect(brokers.filter(({ exitCode }) => exitCode === null).map(({ pid }) => pid)).toEqual([world.brokerPid]);
});

test("the broker's files are private, and it leaves by itself when nobody comes", async ({ world }) => {
  mkdirSync(world.paths.dir, { mode: 0o755 });
  const broker = world.spawn(process.execPath, [BROKER]);
  await until(() => world.brokerPid);
  const modes = [world.paths.dir, world.paths.socket, join(world.paths.dir, "journal.jsonl")].map(
    (path) => statSync(path).mode & 0o777,
  );
  expect(modes).toEqual([0o700, 0o600, 0o600]);
  expect(await broker.done).toEqual({ code: 0, stdout: "", stderr: "" });
  expect(existsSync(world.paths.socket)).toBe(false);
});

test("leftovers do not stop a start, and the program that the pid file names is left alone", async ({ world }) => {
  const bystander = world.spawn("sleep", ["600"]).child;
  world.file(world.paths.pid, String(bystander.pid));
  world.file(world.paths.spawnLock, `${bystander.pid}\n${Date.now()}`);
  world.file(world.paths.socket, "not a socket");
  world.file(join(world.paths.dir, "broker.lock"), "not a folder");
  await expectWorking(world);
  expect(isAlive(bystander.pid)).toBe(true);
});

test("a broker whose folder is moved away gives way to one in the new folder", async ({ world }) => {
  const [sender, reader] = [await world.library("sender"), await world.library("reader")];
  const first = await until(() => world.brokerPid);
  renameSync(world.paths.dir, `${world.paths.dir}.bak`);
  await until(() => !isAlive(first));
  await world.sees("reader");
  await sender.send("reader", "after the move");
  expect((await reader.next()).text).toBe("after the move");
});

test("a home with spaces and accents works, also when it is too long for a socket", async () => {
  await expectWorking(worldAt("Zoë's café"));
  const long = worldAt("très long ".repeat(15).trim());
  await expectWorking(long);
  expect(long.paths.socket.length).toBeLessThan(60);
  expect(statSync(long.paths.socketDir).mode & 0o777).toBe(0o700);
});

test("a short socket folder that is a link is refused", async () => {
  const world = worldAt("x".repeat(120));
  symlinkSync(world.cwd, world.paths.socketDir);
  await expect(world.library("a")).rejects.toThrow(`${world.paths.socketDir} is not a folder that you own`);
});

asRoot("under sudo, another user's folder is refused with advice that loses nothing", async ({ world }) => {
  mkdirSync(world.paths.dir);
  chownSync(world.paths.dir, 12345, 12345);
  await expect(world.library("a")).rejects.toThrow(/is not a folder that you own.*without sudo/);
  const { stdout } = await world.cli(["doctor"]);
  expect(stdout).toMatch(/FAULT +folder .*belongs to another user/);
  expect([/remove/i.test(stdout), readdirSync(world.paths.dir)]).toEqual([false, []]);
});

asRoot("under sudo, no folder is made in another user's home", async ({ world }) => {
  chownSync(world.agentDir, 12345, 12345);
  expect((await world.cli(["list"])).stderr).toMatch(/agent is not a folder that you own.*without sudo/);
  chownSync(world.home, 12345, 12345);
  expect((await world.cli(["setup", "gemini"])).stdout).toContain("without sudo");
  expect([world.paths.dir, join(world.home, ".gemini")].filter(existsSync)).toEqual([]);
});

test.for(["deleted", "replaced by a dead file"])(
  "a socket that is %s is reopened by the same broker",
  async (fate, { world }) => {
    const early = await world.library("early");
    const pid = world.brokerPid;
    rmSync(world.paths.socket);
    if (fate !== "deleted") world.file(world.paths.socket, "");
    await (await world.library("late")).send("early", "found you");
    expect([(await early.next()).text, world.brokerPid]).toEqual(["found you", pid]);
  },
);

test.for(["running", "paused"])(
  "with its lock and socket deleted, a %s broker shares the journal with no other",
  async (state, { world }) => {
    await (await world.library("away")).close();
    const early = await world.library("early");
    const pid = world.brokerPid;
    if (state === "paused") process.kill(pid, "SIGSTOP");
    for (const name of readdirSync(world.paths.dir).filter((file) => file.startsWith("broker."))) {
      rmSync(join(world.paths.dir, name), { recursive: true });
    }
    const late = await world.library("late");
    const texts = Array.from({ length: 10 }, (_, index) => String(index));
    const sending = Promise.all(texts.map((text) => early.send("away", text)));
    for (const text of texts) await late.send("away", text);
    if (state === "paused") process.kill(pid, "SIGCONT");
    await sending;
    await until(() => !isAlive(pid));
    await world.killBroker();

    const away = await world.library("away");
    await until(() => away.inbox.length >= 20);
    const from = (name) => away.inbox.filter((mail) => mail.from.name === name).map(({ text }) => text);
    expect([from("early"), from("late")]).toEqual([texts, texts]);
  },
);

test.for(["short", "long"])(
  "a short and a long spelling of the folder meet, when the %s one comes first",
  async (first, { world }) => {
    const env = { PI_CODING_AGENT_DIR: join(world.home, "x".repeat(120)) };
    symlinkSync(world.agentDir, env.PI_CODING_AGENT_DIR);
    world.onClose(() => rmSync(resolvePaths(env).socketDir, { recursive: true }));
    const order = first === "short" ? [undefined, env] : [env, undefined];
    const [a, b] = [await world.library("a", { env: order[0] }), await world.library("b", { env: order[1] })];
    await b.send("a", "found you");
    expect((await a.next()).text).toBe("found you");
  },
);

test("a deleted journal is back without anyone sending, and doctor is right to pass it", async ({ world }) => {
  world.installInPi();
  await (await world.library("away")).close();
  await (await world.library("a")).send("away", "kept");
  const journal = join(world.paths.dir, "journal.jsonl");
  rmSync(journal);
  await until(() => existsSync(journal));
  await world.killBroker();
  expect((await (await world.library("away")).next()).text).toBe("kept");
  expect((await world.cli(["doctor"])).code).toBe(0);
});

test("a killed program's mail reaches its restart in order, though the broker was paused meanwhile", async ({
  world,
}) => {
  const sender = await world.library("sender");
  const script = `import { connect } from ${JSON.stringify(join(ROOT, "dist/client.js"))}; await connect({ name: "bot" });`;
  const { child, done } = world.spawn(process.execPath, ["--input-type=module", "-e", script]);
  await world.sees("bot");
  await sender.send("bot", "1");
  process.kill(world.brokerPid, "SIGSTOP");
  child.kill("SIGKILL");
  await done;
  let dialled;
  const restarting = world.library("bot", { dial: (signal) => (dialled = dial(loadSettings(world.env), signal)) });
  await until(() => dialled);
  process.kill(world.brokerPid, "SIGCONT");
  const bot = await restarting;
  await sender.send("bot", "2");
  expect([(await bot.next()).text, (await bot.next()).text]).toEqual(["1", "2"]);
});

test("when the whole folder is deleted, the old broker leaves and everyone meets again", async ({ world }) => {
  const early = await world.library("early");
  const pid = world.brokerPid;
  rmSync(world.paths.dir, { recursive: true });
  const late = await world.library("late");
  await until(async () => !isAlive(pid) && (await late.list()).length === 2);
  await late.send("early", "found you");
  expect((await early.next()).text).toBe("found you");
});

test("a broker that fails gives its real cause", async ({ world }) => {
  const journal = world.file(join(world.paths.dir, "journal.jsonl"), '{"format":"pi-intercom-journal","version":9}\n');
  await expect(world.library("a")).rejects.toThrow(`${journal} has format version 9`);
  world.config({ brokerCommand: process.execPath, brokerArgs: ["--require", "missing-module"] });
  await expect(world.library("a")).rejects.toThrow("Cannot find module 'missing-module'");
});

test("a full disk refuses the send, and what was accepted is still delivered", async ({ world }) => {
  world.config({ brokerCommand: "sh", brokerArgs: ["-c", `ulimit -f 64; exec '${process.execPath}' "$0"`] });
  const [a, b] = [await world.library("a"), await world.library("b", { collect: false })];
  await a.send("b", "before");
  await expect(a.send("b", "x".repeat(100_000))).rejects.toMatchObject({
    code: "E_STORAGE",
    message: expect.stringContaining("Free some disk space"),
  });
  await a.send("b", "after");
  await Promise.all([a.close(), b.close()]);
  await world.killBroker();

  const again = await world.library("b");
  expect([(await again.next()).text, (await again.next()).text]).toEqual(["before", "after"]);
  expect(readFileSync(join(world.paths.dir, "journal.jsonl"), "utf8")).not.toContain("xxx");
});

test("on a full disk, mail is still read once", async ({ world }) => {
  world.config({ brokerCommand: "sh", brokerArgs: ["-c", `ulimit -f 64; exec '${process.execPath}' "$0"`] });
  await world.cli(["inbox", "--name", "b"]);
  const a = await world.library("a");
  let sent = 0;
  while (await a.send("b", `text-${sent}`).catch(({ code }) => void expect(code).toBe("E_STORAGE"))) sent++;
  await a.close();
  const runs = [];
  for (const _ of [1, 2, 3, 4]) {
    await world.killBroker();
    runs.push(JSON.parse((await world.cli(["inbox", "--name", "b", "--json"])).stdout).length);
  }
  expect([sent > 10, runs]).toEqual([true, [sent, 0, 0, 0]]);
});

test("a program and the command are warned of a damaged journal", async ({ world }) => {
  world.file(join(world.paths.dir, "journal.jsonl"), "garbage\n");
  const warned = once(process, "warning");
  await world.library("a");
  expect((await warned)[0].message).toContain("journal.damaged");
  expect(await world.cli(["list"])).toMatchObject({
    code: 0,
    stderr: expect.stringMatching(/^pi-intercom: warning: Damaged .*\n$/),
  });
});

test("doctor names a frozen broker's process, and the fix", async ({ world }) => {
  await world.library("a");
  process.kill(world.brokerPid, "SIGSTOP");
  const { stdout } = await world.cli(["doctor"]);
  process.kill(world.brokerPid, "SIGCONT");
  expect(stdout).toMatch(new RegExp(`FAULT +broker .*process ${world.brokerPid}.*kill -9 ${world.brokerPid}`));
  expect(stdout).not.toContain("doctor");
});

test("with no room left for its lock, the broker gives up its spare file and starts", async ({ world }) => {
  await (await world.library("first")).close();
  await world.killBroker();
  const fullDisk = `const fs = require("node:fs"), mkdir = fs.mkdirSync;
    fs.mkdirSync = (path, options) => {
      if (!fs.existsSync(path) && fs.existsSync("broker.spare")) throw Object.assign(new Error("full"), { code: "ENOSPC" });
      return mkdir(path, options);
    };`;
  expect(existsSync(join(world.paths.dir, "broker.spare"))).toBe(true);
  world.config({ brokerArgs: ["--require", world.file(join(world.home, "full-disk.cjs"), fullDisk)] });
  await expectWorking(world);
});

test("the broker runs under Bun, and keeps mail across a kill there", async ({ world }) => {
  world.config({ brokerCommand: join(HOST_MODULES, ".bin/bun"), brokerArgs: [] });
  const asker = await expectWorking(world);
  await (await world.library("away")).close();
  await asker.send("away", "kept");
  await world.killBroker();
  expect((await (await world.library("away")).next()).text).toBe("kept");
  expect((await world.cli(["doctor"])).stdout).toMatch(/ok +broker +version \S+ on Bun/);
});

test("a standalone executable starts the broker with a real runtime, and passes over one that is too old", async ({
  world,
}) => {
  const entry = world.file(
    join(world.cwd, "app.mjs"),
    `const { connect } = await import(process.env.CLIENT); const me = await connect(); console.log(process.execPath); await me.close();`,
  );
  const standalone = join(world.cwd, "pi");
  const build = ["build", "--compile", "--compile-autoload-package-json", entry, "--outfile", standalone];
  expect((await world.run(join(HOST_MODULES, ".bin/bun"), build)).code).toBe(0);
  expect(await world.run(standalone, [], { env: { CLIENT: join(ROOT, "dist/client.js") } })).toEqual({
    code: 0,
    stdout: `${standalone}\n`,
    stderr: "",
  });
  expect((await world.cli(["doctor"])).stdout).toContain("on Node");

  const as18 = world.file(
    join(world.home, "18.cjs"),
    'Object.defineProperty(process.versions, "node", { value: "18.20.5" })',
  );
  const node = join(world.folder("old"), "node");
  const oldNodes = [
    `exec '${process.execPath}' --require '${as18}' "$@"`,
    "echo SyntaxError: Unexpected token >&2; exit 1",
  ];
  for (const script of oldNodes) {
    await world.killBroker();
    chmodSync(world.file(node, `#!/bin/sh\n${script}`), 0o755);
    const env = { CLIENT: join(ROOT, "dist/client.js"), PATH: world.folder("old") };
    expect((await world.run(standalone, [], { env })).code).toBe(0);
    expect((await world.cli(["doctor"])).stdout).toContain("on Bun");
  }
  await world.killBroker();
  world.config({ brokerArgs: ["--require", as18] });
  await expect(world.library("a")).rejects.toThrow("is Node 18.20.5. Install Node 20.6 or later");
});

test("a raw version 1 client that writes and shuts its side still gets its answers", async ({ world }) => {
  const peer = await world.library("peer");
  const raw = await RawClient.connect(world.paths.socket);
  await raw.register("raw");
  const answer = peer.ask("raw", "Up?");
  raw.write({
    type: "send",
    to: "peer",
    message: message("a", "Yes.", { replyTo: (await raw.next("message")).message.id }),
  });
  raw.stream.end();
  expect([(await raw.next("delivered")).messageId, (await answer).text]).toEqual(["a", "Yes."]);
});
