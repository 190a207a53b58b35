import { execFileSync } from "node:child_process";
import { rmSync } from "node:fs";
import { describe, expect } from "vitest";
import { VERSION } from "../../system/version.ts";
import { HAS_RELEASE, installBuild, installRelease } from "../support/released.ts";
import { test } from "../support/test.ts";
import { until } from "../support/until.ts";
import { isAlive } from "../support/world.ts";

const versionOf = async (world) => /version (\S+)/.exec((await world.cli(["doctor"])).stdout)[1];

test("a later build of one version takes over, and the earlier one never takes the broker back", async ({ world }) => {
  world.installInPi();
  const [earlier, later] = [installBuild(world, -1), installBuild(world, 1)];
  const scriptOfBroker = async (cli) => {
    const { checks } = JSON.parse((await world.run(process.execPath, [cli, "doctor", "--json"])).stdout);
    expect(checks.filter(({ ok }) => !ok)).toEqual([]);
    return /build(-?1)/.exec(execFileSync("ps", ["-ww", "-o", "args=", "-p", `${world.brokerPid}`]))[1];
  };
  world.spawn(process.execPath, [earlier, "serve", "--name", "echo", "--", "cat"]);
  await until(() => world.brokerPid);
  expect([await scriptOfBroker(earlier), await scriptOfBroker(later)]).toEqual(["-1", "1"]);
  const pid = world.brokerPid;
  expect((await world.run(process.execPath, [earlier, "ask", "echo", "Still here."])).stdout).toBe("Still here.\n");
  expect([await scriptOfBroker(earlier), world.brokerPid]).toEqual(["1", pid]);
});

describe.runIf(HAS_RELEASE)("beside the first release", () => {
  test("the first command after an update is served by the new broker", async ({ world }) => {
    world.spawn(process.execPath, [installRelease(world).cli, "log", "--follow"]);
    await until(() => world.brokerPid);
    expect(await world.cli(["link", "list"])).toMatchObject({ code: 0, stderr: "" });
  });

  test("a newer client replaces its broker; its folder opens whole, and its client and command carry on", async ({
    world,
  }) => {
    const { client, cli } = installRelease(world);
    const old = (...args) => world.run(process.execPath, [cli, ...args]);
    const script = `import { connect } from ${JSON.stringify(client)};
      const me = await connect({ name: "old" });
      me.onMessage((mail) => (mail.expectsReply ? mail.reply(mail.text + "!") : console.log(mail.text)));
      console.log("ready");
      console.log((await me.ask("slow", "asked-before")).text);`;
    const slow = world.spawn(process.execPath, [
      "--input-type=module",
      "-e",
      `import { connect } from ${JSON.stringify(client)};
      const me = await connect({ name: "slow" });
      me.onMessage((mail) => { console.log(mail.text); process.stdin.once("data", () => mail.reply("answered-after")); });
      console.log("ready");`,
    ]);
    await until(() => slow.stdout);
    const program = world.spawn(process.execPath, ["--input-type=module", "-e", script]);
    await until(() => slow.stdout.includes("asked-before"));
    await old("inbox", "--name", "away");
    await old("send", "away", "unread-before");
    await old("send", "old", "read-before");
    const oldBroker = world.brokerPid;

    const me = await world.library("new");
    await until(() => !isAlive(oldBroker) && world.brokerPid);
    await world.sees("old");
    expect(await versionOf(world)).toBe(VERSION);
    expect((await me.ask("old", "hello")).text).toBe("hello!");
    slow.child.stdin.write("go");
    await until(() => program.stdout.includes("answered-after"));
    expect(program.stdout).toBe("ready\nread-before\nanswered-after\n");
    expect((await old("inbox", "--name", "away")).stdout).toContain("  unread-before\n");
    expect((await old("ask", "old", "again")).stdout).toBe("again!\n");
    expect((await world.cli(["log"])).stdout).toMatch(/asked-before[\s\S]*unread-before[\s\S]*read-before/);
  });

  test("its broker can still open what this one leaves, and never shares the journal with it", async ({ world }) => {
    const { cli } = installRelease(world);
    const old = (...args) => world.run(process.execPath, [cli, ...args]);
    await world.cli(["inbox", "--name", "away"]);
    await world.cli(["send", "away", "one"]);
    const ours = world.brokerPid;
    process.kill(ours, "SIGSTOP");
    for (const name of ["lock", "sock", "pid"]) rmSync(`${world.paths.dir}/broker.${name}`, { recursive: true });
    await old("send", "away", "two");
    process.kill(ours, "SIGCONT");
    await until(() => !isAlive(ours));
    await world.killBroker();
    expect((await old("inbox", "--name", "away")).stdout.match(/one|two/g)).toEqual(["one", "two"]);
  });
});
