import { cpSync, mkdirSync, symlinkSync } from "node:fs";
import { dirname, join } from "node:path";
import { expect } from "vitest";
import { HOSTS, NEW_PI, ROOT } from "../support/hosts.ts";
import { test } from "../support/test.ts";

/** Puts this pi on the path. The function returned gives doctor's finding about it. */
function withPi(world, host) {
  symlinkSync(host.cli, join(world.folder("bin"), "pi"));
  world.env.PATH = `${world.folder("bin")}:${world.env.PATH}`;
  return async () =>
    JSON.parse((await world.cli(["doctor", "--json"])).stdout).checks.find(({ check }) => check === "pi");
}

test.for(HOSTS)(
  "doctor says what to run if pi $version lacks the package, and that mends it",
  async (host, { world }) => {
    const finding = withPi(world, host);
    const pi = async (...args) => expect((await world.run(host.node, [host.cli, ...args])).code).toBe(0);
    const { code, stdout } = await world.cli(["doctor"]);
    const [, folder] = /^FAULT +pi +pi does not have this package.* Run "pi install (.*)"\.$/m.exec(stdout);
    expect([code, folder]).toEqual([1, ROOT]);

    await pi("install", folder);
    expect((await world.cli(["doctor"])).code).toBe(0);
    await (await world.pi(host, "joins", { extensions: [] })).quit();
    await pi("remove", folder);
    expect((await finding()).ok).toBe(false);
    await pi("install", "-l", folder);
    expect((await finding()).ok).toBe(true);
  },
);

test("doctor knows the other ways in which pi has the package, or seems to", async ({ world }) => {
  const finding = withPi(world, NEW_PI);
  const under = (settings) => {
    world.piSettings(settings);
    return finding();
  };
  const clone = join(world.agentDir, "git/example.com/ann/intercom");
  for (const file of ["package.json", "dist/pi-intercom.ts"]) cpSync(join(ROOT, file), join(clone, file));
  for (const source of [
    "git:example.com/ann/intercom@v1",
    "git:git@example.com:ann/intercom.git",
    "git:https://example.com/ann/intercom",
    "ssh://git@example.com:2222/ann/intercom",
  ])
    expect([source, await under({ packages: [source] })]).toMatchObject([source, { ok: true }]);
  expect((await under({ extensions: [join(ROOT, "index.ts")] })).ok).toBe(true);
  expect((await under({ packages: [{ source: ROOT, extensions: ["-dist/pi-intercom.ts"] }] })).detail).toContain(
    'Run "pi config"',
  );
  expect((await under({ packages: ["npm:pi-intercom"] })).detail).toContain(
    'Run "pi remove npm:pi-intercom", then "pi install',
  );
  expect((await under({ packages: ["../moved/pi-intercom"] })).ok).toBe(false);
  expect((await world.cli(["doctor"], { env: { PATH: "" } })).code).toBe(0);

  const link = join(world.agentDir, "extensions/pi-intercom");
  mkdirSync(dirname(link));
  symlinkSync(ROOT, link);
  expect((await finding()).ok).toBe(true);
});
