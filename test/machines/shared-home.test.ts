// One home seen from two machines. Through bindfs, as through NFS, files are shared and sockets are not.
import { execFileSync } from "node:child_process";
import { readdirSync, readFileSync, statSync } from "node:fs";
import { join } from "node:path";
import { expect } from "vitest";
import { CLI } from "../support/hosts.ts";
import { test } from "../support/test.ts";
import { killAndWait } from "../support/world.ts";

/** Runs the command in `agentDir`, on a machine with this kernel, host name and system id. */
function machine(world, agentDir, { boot = "boot-1", host = "first", id = "id-1" } = {}) {
  const [bootFile, idFile] = [boot, id].map((text) => world.file(join(world.home, `is-${text}`), text));
  const disguise = `mount --bind ${bootFile} /proc/sys/kernel/random/boot_id; mount --bind ${idFile} /etc/machine-id; hostname ${host}`;
  const command = ["unshare", "--mount", "--uts", "sh", "-ec", `${disguise}; exec "$@"`, "sh"];
  command.push("env", `PI_CODING_AGENT_DIR=${agentDir}`, process.execPath, CLI);
  const cli = (...args) => world.run(command[0], [...command.slice(1), ...args]);
  const json = async (...args) => JSON.parse((await cli(...args, "--json")).stdout);
  const finding = async (check) => (await json("doctor")).checks.findLast((each) => each.check === check).detail;
  return {
    cli,
    command,
    finding,
    inbox: async (name) => (await json("inbox", "--name", name)).map(({ text }) => text),
    brokerPid: async () => Number(/pid (\d+)/.exec(await finding("broker"))[1]),
    /** Keeps its broker running. */
    stay: async (name) => {
      world.spawn(command[0], [...command.slice(1), "serve", "--name", name, "--", "cat"]);
      while (!(await cli("list")).stdout.includes(name));
    },
  };
}

function mounted(world, name = "mounted") {
  const view = world.folder(name);
  execFileSync("bindfs", [world.agentDir, view]);
  // The brokers that run in it are ended with the world.
  world.agentDirs.push(view);
  world.beforeRemoval(() => execFileSync("umount", ["--lazy", view]));
  return view;
}

const SECOND = { boot: "boot-2", host: "second", id: "id-2" };

test.for([
  ["its disk and a mount, on one kernel", false, {}],
  ["its disk and another machine's mount", false, SECOND],
  ["two mounts on one kernel", true, {}],
  ["two machines' mounts", true, SECOND],
])("%s, starting at once, get a broker each and lose nothing", async ([, isFirstMounted, other], { fleet }) => {
  const world = fleet.add("home");
  const sides = [
    machine(world, isFirstMounted ? mounted(world, "one") : world.agentDir),
    machine(world, mounted(world), other),
  ];
  await Promise.all(sides.map((side) => side.stay("echo")));
  const pids = await Promise.all(sides.map((side) => side.brokerPid()));
  const texts = (side) => [1, 2, 3].map((number) => `${side}-${number}`);
  await Promise.all(
    sides.map(async (side, index) => {
      await side.inbox("away");
      for (const text of texts(index)) await side.cli("send", "away", text);
    }),
  );
  expect(await Promise.all(sides.map((side) => side.brokerPid()))).toEqual(pids);
  for (const pid of pids) await killAndWait(pid);
  expect(await Promise.all(sides.map((side) => side.inbox("away")))).toEqual([texts(0), texts(1)]);
});

test("the second machine leaves the first one's files alone, doctor explains, and a link joins them", async ({
  fleet,
}) => {
  const world = fleet.add("named-in-the-shared-config");
  const [first, second] = [machine(world, world.agentDir), machine(world, mounted(world), SECOND)];
  await first.stay("echo");
  const pid = await first.brokerPid();
  process.kill(pid, "SIGSTOP");
  const files = () =>
    readdirSync(world.paths.dir, { recursive: true })
      .filter((name) => !name.startsWith("machines"))
      .map((name) => [name, statSync(join(world.paths.dir, name)).ctimeMs]);
  const before = files();
  expect(await second.finding("folder")).toMatch(/home is shared.*whose disk it is on.*machines\/second-.*link add/);
  expect(files()).toEqual(before);
  process.kill(pid, "SIGCONT");

  expect(await first.finding("folder")).toMatch(/Another machine shares this home.*link add/);
  expect((await second.cli("link", "add", "first", "--", ...first.command, "link", "stdio")).stderr).toBe("");
  expect((await second.cli("ask", "echo@first", "Across.")).stdout).toBe("Across.\n");
});

test.for([
  ["a reboot after a crash", "SIGKILL", { boot: "boot-2" }],
  ["a new host name after a crash", "SIGKILL", { host: "renamed" }],
  ["a reboot under a new host name", "SIGTERM", { boot: "boot-2", host: "renamed" }],
  ["a reboot that makes a new system id", "SIGTERM", { boot: "boot-2", id: "id-2" }],
  ["a container", undefined, { host: "container", id: "id-2" }],
])("%s finds its mail, on a disk and on a mount", async ([, ending, after], { fleet }) => {
  for (const isMounted of [false, true]) {
    const world = fleet.add("home");
    const agentDir = isMounted ? mounted(world) : world.agentDir;
    const before = machine(world, agentDir);
    await before.inbox("away");
    await before.cli("send", "away", "kept");
    if (ending) await killAndWait(await before.brokerPid(), ending);
    expect(await machine(world, agentDir, after).inbox("away")).toEqual(["kept"]);
    expect(readdirSync(world.paths.dir)).not.toContain("machines");
  }
});

test("a machine finds its mail after a reboot, though a container was the first to use the mounted folder", async ({
  fleet,
}) => {
  const world = fleet.add("home");
  const agentDir = mounted(world);
  await machine(world, agentDir, { host: "container", id: "" }).inbox("away");
  const host = machine(world, agentDir);
  await host.cli("send", "away", "kept");
  await killAndWait(await host.brokerPid());
  expect(await machine(world, agentDir, { boot: "boot-2" }).inbox("away")).toEqual(["kept"]);
});

test("two machines that have no system id are not taken for one", async ({ fleet }) => {
  const world = fleet.add("home");
  const agentDir = mounted(world);
  await killAndWait(await machine(world, agentDir, { id: "" }).brokerPid(), "SIGTERM");
  expect(await machine(world, agentDir, { ...SECOND, id: "" }).finding("folder")).toMatch(/intercom of "first"/);
});

test("a clone with the same system id and path keeps out of a folder whose broker may be alive", async ({ fleet }) => {
  const world = fleet.add("home");
  const agentDir = mounted(world);
  const first = machine(world, agentDir);
  await first.stay("echo");
  const owner = readFileSync(join(world.paths.dir, "owner.json"), "utf8");
  const clone = machine(world, agentDir, { boot: "boot-2", host: "clone" });
  expect(await clone.finding("folder")).toMatch(/intercom of "first"/);
  expect(readFileSync(join(world.paths.dir, "owner.json"), "utf8")).toBe(owner);
});

test("a read-only folder is named as the cause, and its mail is kept", async ({ world }) => {
  await world.cli(["inbox", "--name", "away"]);
  await world.cli(["send", "away", "kept"]);
  await world.killBroker();
  const readOnly = `mount --bind -o ro ${world.agentDir} ${world.agentDir}; exec "$@"`;
  const cli = (...args) =>
    world.run("unshare", ["--mount", "sh", "-ec", readOnly, "sh", process.execPath, CLI, ...args]);
  expect((await cli("list")).stderr).toMatch(/is on a read-only file system\. Its mail is kept/);
  expect((await cli("doctor")).stdout).toMatch(/FAULT +folder .*read-only/);
  expect((await world.cli(["inbox", "--name", "away"])).stdout).toContain("kept");
});
