import { once } from "node:events";
import { readdirSync, renameSync, statSync, symlinkSync } from "node:fs";
import { createServer } from "node:net";
import { join } from "node:path";
import { describe, expect } from "vitest";
import { suspendedAmong } from "../../broker/process/suspended.ts";
import { logFlagsFor } from "../../client/connection/launch.ts";
import { pipeNameFor, privatePipe, resolvePaths } from "../../system/paths.ts";
import { isBroker } from "../../system/processes.ts";
import { meansBusy } from "../../system/sockets.ts";
import { CLI, ROOT } from "../support/hosts.ts";
import { frameBytes, RawClient } from "../support/raw-client.ts";
import { test } from "../support/test.ts";
import { until } from "../support/until.ts";

test.for([
  ["ECONNREFUSED", "darwin", true, true],
  ["ECONNREFUSED", "darwin", false, false],
  ["ECONNREFUSED", "linux", true, false],
  ["EAGAIN", "linux", false, true],
  ["ENOENT", "darwin", true, false],
])("%s on %s, with the owner running: %s, means a busy broker: %s", ([errno, platform, ownerRuns, isBusy]) => {
  expect(meansBusy(errno, platform, () => ownerRuns)).toBe(isBusy);
});

describe.runIf(process.platform === "linux")("with the macOS branch forced", () => {
  async function commandIn(world) {
    const preload = world.file(
      join(world.home, "mac.cjs"),
      'Object.defineProperty(process, "platform", { value: "darwin" })',
    );
    world.config({ brokerArgs: ["--require", preload] });
    return (...args) => world.run(process.execPath, ["--require", preload, CLI, ...args]);
  }

  test("a broker starts although the dead one's pid answers, for another program", async ({ world }) => {
    const cli = await commandIn(world);
    await cli("list");
    await world.killBroker();
    const { pid } = world.spawn("sleep", ["600"]).child;
    const lock = join(world.paths.dir, "broker.lock");
    renameSync(join(lock, readdirSync(lock)[0]), join(lock, `${pid}-reused`));
    world.file(world.paths.pid, String(pid));
    expect(await cli("list")).toMatchObject({ code: 0, stderr: "" });
  });

  test("a zombie is no broker, and a stopped broker is one", async ({ world }) => {
    world.spawn("sh", ["-c", `'${process.execPath}' '${join(ROOT, "dist/broker.cjs")}' & exec sleep 600`]);
    const owner = { pid: await until(() => world.brokerPid), since: Date.now() };
    process.kill(owner.pid, "SIGSTOP");
    expect(isBroker(owner)).toBe(true);
    await world.killBroker();
    expect([process.kill(owner.pid, 0), isBroker(owner)]).toEqual([true, false]);
  });
});

test("a pipe is named by what the folder is, not by how it is spelled", () => {
  const name = (ino, realPath) => pipeNameFor({ dev: 7n, ino, realPath });
  expect(name(5n, "C:\\Users\\ZOE~1")).toBe(name(5n, "c:\\users\\zoë"));
  expect(name(0n, "C:\\Users\\Zoë")).toBe(name(0n, "c:\\users\\zoë"));
  expect(new Set([name(5n, ""), name(6n, ""), name(0n, "C:\\Users\\太郎"), name(0n, "C:\\Users\\花子")]).size).toBe(4);
});

test("a long log is emptied by opening it afresh, never through a handle that appends", async ({ world }) => {
  expect([logFlagsFor(1024 * 1024), logFlagsFor(1024 * 1024 + 1)]).toEqual(["a", "w"]);
  world.file(world.paths.log, "x".repeat(2_000_000));
  await world.library("a");
  expect(statSync(world.paths.log).size).toBe(0);
});

describe.runIf(process.platform === "linux")("with the Windows branch forced", () => {
  const PRELOAD = ["--require", join(ROOT, "test/support/as-windows.cjs")];
  const asSocket = (pipe) => `\0${pipe.slice(9)}`;
  const version1Pipe = (world) => asSocket(resolvePaths(world.env, "win32").socket);

  function commandIn(world, config) {
    world.config({ brokerArgs: PRELOAD, ...config });
    return (args, env) => world.run(process.execPath, [...PRELOAD, CLI, ...args], { env });
  }

  test("two spellings of the folder share one broker", async ({ world }) => {
    const cli = commandIn(world);
    const other = { PI_CODING_AGENT_DIR: join(world.home, "other-spelling") };
    symlinkSync(world.agentDir, other.PI_CODING_AGENT_DIR);
    await cli(["inbox", "--name", "bob"]);
    const pid = world.brokerPid;
    const texts = ["0", "1", "2", "3"];
    for (const text of texts) await cli(["send", "bob", text], text % 2 ? other : undefined);
    expect(world.brokerPid).toBe(pid);
    await world.killBroker();
    expect(JSON.parse((await cli(["inbox", "--name", "bob", "--json"], other)).stdout).map(({ text }) => text)).toEqual(
      texts,
    );
  });

  test("the broker serves nobody who cannot read the folder, unless the user trusts the machine", async ({ world }) => {
    await commandIn(world)(["list"]);
    const [bare, guessing] = await Promise.all([1, 2].map(() => RawClient.connect(asSocket(privatePipe(world.paths)))));
    bare.write({ type: "register" });
    guessing.write({ type: "challenge", nonce: "n" });
    guessing.write({ type: "proof", proof: (await guessing.next("proof")).proof });
    await until(() => bare.closed && guessing.closed);
    expect([bare.frames, guessing.frames.length]).toEqual([[], 1]);
    expect((await (await RawClient.connect(version1Pipe(world))).register("old")).error).toContain('"trustPipe"');

    await world.killBroker();
    await commandIn(world, { trustPipe: true })(["list"]);
    expect((await (await RawClient.connect(version1Pipe(world))).register("old")).type).toBe("registered");
  });

  test("a client tells nothing to a program that has taken the pipe's name", async ({ world }) => {
    const cli = commandIn(world);
    let heard = "";
    const impostor = createServer((socket) => {
      socket
        .on("error", () => undefined)
        .on("data", (chunk) => {
          heard += chunk;
          socket.write(frameBytes({ type: "proof", nonce: "n", proof: "guess" }));
        });
    });
    await once(impostor.listen(asSocket(privatePipe(world.paths))), "listening");
    world.onClose(() => impostor.close());
    expect((await cli(["send", "bob", "secret"])).stderr).toContain("is not your broker");
    expect(heard).not.toMatch(/secret|register/);
  });
});

test.for(["linux", "darwin"])("a suspended process is found as it is on %s", async (platform, { world }) => {
  const [stopped, running] = [1, 2].map(() => world.spawn("sleep", ["600"]).child.pid);
  process.kill(stopped, "SIGSTOP");
  await until(() => suspendedAmong([stopped], platform).size > 0);
  expect([...suspendedAmong([running, stopped, 0], platform)]).toEqual([stopped]);
});
