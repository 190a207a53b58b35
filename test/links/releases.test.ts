// Earlier releases, from git's history: what they wrote, and links to them.
import { existsSync, readFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { describe, expect } from "vitest";
import { CLI } from "../support/hosts.ts";
import { link } from "../support/machines.ts";
import { HAS_RELEASE, installRelease, installWhole } from "../support/released.ts";
import { test } from "../support/test.ts";
import { until } from "../support/until.ts";

const commandOf =
  (world, cli) =>
  async (...args) =>
    (await world.run(process.execPath, [cli, ...args])).stdout;
const stdioOf = (world, cli) => world.stdio.with(-3, cli);

describe.runIf(HAS_RELEASE).for(["1.1", "1.2"])("release %s", (version) => {
  const install = (world) => join(installWhole(world, version), "dist/cli.js");

  test.for(["dials", "answers"])(
    "%s a link with this one, and no model answers for a person",
    async (role, { fleet }) => {
      const [older, newer] = [fleet.add("older"), fleet.add("newer")];
      const oldCli = install(older);
      const [old, current] = [commandOf(older, oldCli), commandOf(newer, CLI)];
      older.spawn(process.execPath, [oldCli, "serve", "--name", "echo", "--", "cat"]);
      (await newer.library("echo")).onMessage((mail) => mail.reply(mail.text));
      if (role === "dials") await old("link", "add", "newer", "--", ...newer.stdio);
      else await link(newer, ["older", "--", ...stdioOf(older, oldCli)]);
      await newer.sees("echo@older");
      await until(async () => (await old("list")).includes("echo@newer"));
      expect([await old("ask", "echo@newer", "One."), await current("ask", "echo@older", "Two.")]).toEqual([
        "One.\n",
        "Two.\n",
      ]);
      expect((await newer.cli(["ask", "echo@older", "Deploy?", "--human"])).stderr).toContain("E_TARGET_UNABLE");
      expect(await old("doctor")).toContain(`version ${version}.0`);
    },
  );

  test("leaves a folder that opens whole: its backlog, its history, its link and the mail that waits for that", async ({
    fleet,
  }) => {
    const [near, far] = [fleet.add("near"), fleet.add("far")];
    const oldCli = install(near);
    const old = commandOf(near, oldCli);
    const gate = near.file(join(near.home, "gate"), 'exec "$@"');
    const worker = await far.library("worker");
    await old("link", "add", "far", "--", "sh", gate, ...far.stdio);
    await old("inbox", "--name", "away");
    await old("send", "worker@far", "read-before");
    const large = "x".repeat(5_000_000);
    await near.run(process.execPath, [oldCli, "send", "away"], { input: large });
    near.file(gate, "exit 1");
    await near.killBroker("SIGTERM");
    await old("send", "worker@far", "queued-before");
    await near.killBroker();

    near.file(gate, 'exec "$@"');
    const [mail, more] = JSON.parse((await near.cli(["inbox", "--name", "away", "--json"])).stdout);
    expect([mail.text === large, more]).toEqual([true, undefined]);
    expect([(await worker.next()).text, (await worker.next()).text]).toEqual(["read-before", "queued-before"]);
    expect((await near.cli(["log", "--query", "before"])).stdout).toMatch(/read-before[\s\S]*queued-before/);
  });

  test.for(["claude", "codex", "gemini", "opencode"])(
    "leaves a set-up of %s that this one mends and removes whole",
    async (agent, { world }) => {
      const options = { env: { PATH: "" } };
      const { stdout } = await world.run(process.execPath, [install(world), "setup", agent, "--json"], options);
      const files = [...new Set(stdout.match(new RegExp(`${world.home}/\\.[^"]+`, "g")))].filter(existsSync);
      const text = () =>
        files
          .filter(existsSync)
          .map((file) => readFileSync(file, "utf8"))
          .join();
      expect(text()).toContain(`released-${version}`);
      await world.cli(["setup", agent], options);
      expect([text().includes(`released-${version}`), text().includes(dirname(CLI))]).toEqual([false, true]);
      await world.cli(["setup", agent, "--remove"], options);
      expect(text()).not.toContain("dist");
    },
  );
});

test.runIf(HAS_RELEASE)("a link to release 1.0.0, which has none, says to update", async ({ fleet }) => {
  const [near, far] = [fleet.add("near"), fleet.add("far")];
  const { stderr } = await near.cli(["link", "add", "far", "--", ...stdioOf(far, installRelease(far).cli)]);
  expect(stderr).toMatch(/The version there has no links\. Update pi-intercom/);
});
