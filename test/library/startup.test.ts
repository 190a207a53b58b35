import {
  chownSync,
  existsSync,
  mkdirSync,
  readdirSync,
  readFileSync,
  readlinkSync,
  rmSync,
  statSync,
  symlinkSync,
} from "node:fs";
import { join } from "node:path";
import { expect, onTestFinished } from "vitest";
import { HOST_MODULES, ROOT } from "../support/hosts.ts";
import { message, RawClient } from "../support/raw-client.ts";
import { test } from "../support/test.ts";
import { until } from "../support/until.ts";
import { isAlive, World } from "../support/world.ts";

const BROKER = join(ROOT, "dist/broker.js");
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

test.runIf(process.getuid?.() === 0)("a folder that belongs to someone else is refused", async ({ world }) => {
  mkdirSync(world.paths.dir);
  chownSync(world.paths.dir, 12345, 12345);
  await expect(world.library("a")).rejects.toThrow("is not a folder that you own");
  expect((await world.cli(["doctor"])).stdout).toMatch(/FAULT +folder .*belongs to another user/);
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

test("a standalone executable starts the broker with a real runtime, not with itself", async ({ world }) => {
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
