// `notifyCommand`, and the manual's recipes for it, run against the programs that they are for.
import { spawnSync } from "node:child_process";
import { once } from "node:events";
import { existsSync, readFileSync } from "node:fs";
import { createServer } from "node:net";
import { join } from "node:path";
import { expect } from "vitest";
import { ROOT } from "../support/hosts.ts";
import { test } from "../support/test.ts";
import { until } from "../support/until.ts";
import { isAlive } from "../support/world.ts";

const HOSTILE = '@/etc/passwd -u <b>é</b> & "$(id)" \\n %s';
const has = (...programs) => programs.every((program) => spawnSync("sh", ["-c", `command -v ${program}`]).status === 0);

/** The manual's script that holds this word, as the `notifyCommand`. */
function useRecipe(world, word, edit = (script) => script) {
  const blocks = [...readFileSync(join(ROOT, "docs/calls.md"), "utf8").matchAll(/```sh\n(#![\s\S]*?)```/g)];
  const script = world.file(join(world.home, "notify"), edit(blocks.find(([, text]) => text.includes(word))[1]));
  spawnSync("chmod", ["+x", script]);
  world.config({ notifyCommand: ["~/notify"] });
}

async function freePort() {
  const server = createServer();
  await once(server.listen(0, "127.0.0.1"), "listening");
  const { port } = server.address();
  await once(server.close(), "close");
  return port;
}

test.runIf(has("ntfy", "curl"))("the recipe for ntfy", async ({ world }) => {
  const address = `127.0.0.1:${await freePort()}`;
  world.spawn("ntfy", ["serve", "--listen-http", address]);
  await until(() => fetch(`http://${address}/v1/health`).catch(() => undefined));
  useRecipe(world, "ntfy", (script) => script.replace(/https:\S+/, `http://${address}/team`));
  expect((await world.cli(["doctor", "--notify"])).stdout).toMatch(/^ok +notify +notifyCommand was run/m);
  await world.cli(["send", "@user", "--name=-née", "--", HOSTILE]);
  const messages = await until(async () => {
    const lines = (await (await fetch(`http://${address}/team/json?poll=1`)).text()).split("\n").slice(0, -1);
    return lines.length === 2 && lines.map((line) => JSON.parse(line));
  });
  expect(messages).toMatchObject([
    { title: "project: a trial call" },
    { title: "project: -née has a note for you", message: HOSTILE },
  ]);
});

test.runIf(has("notify-send", "dunst", "Xvfb", "dbus-daemon"))("the recipe for notify-send", async ({ world }) => {
  const bus = `unix:path=${join(world.home, "bus")}`;
  const services = [
    world.spawn("dbus-daemon", ["--session", "--nofork", "--print-address", `--address=${bus}`]),
    world.spawn("Xvfb", ["-displayfd", "1", "-nolisten", "tcp"]),
  ];
  await until(() => services.every(({ stdout }) => stdout));
  Object.assign(world.env, { DBUS_SESSION_BUS_ADDRESS: bus, DISPLAY: `:${services[1].stdout.trim()}` });
  const config = world.file(join(world.home, "dunstrc"), "[global]\nmarkup = full\n");
  const desktop = world.spawn("dunst", ["-config", config, "-print"]);
  const names = ["--session", "--print-reply", "--dest=org.freedesktop.DBus", "/", "org.freedesktop.DBus.ListNames"];
  await until(async () => (await world.run("dbus-send", names)).stdout.includes("org.freedesktop.Notifications"));

  useRecipe(world, "notify-send");
  await world.cli(["send", "@user", "--", HOSTILE], { cwd: world.folder("-shop") });
  await until(() => desktop.stdout.includes("body:"));
  expect(desktop.stdout).toContain("summary: '-shop: shell has a note for you'");
  expect(desktop.stdout).toContain(`body: '${HOSTILE.replaceAll("&", "&amp;").replaceAll("<", "&lt;")}'`);
});

test("a command that hangs, fails or is missing holds nothing up, and doctor says so", async ({ world }) => {
  world.installInPi();
  const pidFile = join(world.home, "pid");
  world.config({ notifyCommand: ["sh", "-c", `sleep 1000 & echo $! > '${pidFile}'; wait`] });
  const asking = (await world.library("ci")).ask("@user", "Deploy?");
  const pid = Number(await until(() => existsSync(pidFile) && readFileSync(pidFile, "utf8")));
  const [{ id }] = JSON.parse((await world.cli(["answer", "--json"])).stdout);
  await world.cli(["answer", id, "Yes."]);
  expect([(await asking).text, isAlive(pid)]).toEqual(["Yes.", true]);
  await until(() => !isAlive(pid) && existsSync(world.paths.notifyFault));
  expect(await world.cli(["doctor"])).toMatchObject({
    code: 1,
    stdout: expect.stringMatching(
      /^FAULT +notify +At the last call, "sh" had not ended after 10s, and was killed\. Mend/m,
    ),
  });

  for (const [notifyCommand, fault] of [
    [["sh", "-c", "echo No such topic. >&2; exit 22"], '"sh" exited with 22: No such topic. Mend'],
    [["no-such-program"], '"no-such-program" was not found. Mend'],
    ["notify-send hello", '"notifyCommand" is ignored'],
  ]) {
    world.config({ notifyCommand });
    expect(await world.cli(["doctor", "--notify"])).toMatchObject({ code: 1, stdout: expect.stringContaining(fault) });
  }
  world.config({ notifyCommand: ["true"] });
  expect((await world.cli(["doctor", "--notify"])).code).toBe(0);
  expect((await world.cli(["doctor"])).code).toBe(0);
});
