import { execFileSync, spawnSync } from "node:child_process";
import { cpSync, symlinkSync } from "node:fs";
import { join } from "node:path";
import { installedBuild } from "../../system/build.ts";
import { ROOT } from "./hosts.ts";

const FIRST_RELEASE = "6e822d5";

/** A shallow clone lacks it. */
export const HAS_RELEASE = spawnSync("git", ["cat-file", "-e", FIRST_RELEASE], { cwd: ROOT }).status === 0;

/** The first release, as git has it, in a folder of this world. Returns the paths of its built files. */
export function installRelease(world) {
  const folder = world.folder("released");
  const show = (path) => execFileSync("git", ["show", `${FIRST_RELEASE}:${path}`], { cwd: ROOT });
  const [client, cli] = ["dist/client.js", "dist/cli.js", "dist/broker.js", "package.json"].map((path) =>
    world.file(join(folder, path), show(path)),
  );
  symlinkSync(join(ROOT, "node_modules"), join(folder, "node_modules"));
  return { client, cli };
}

export const RELEASES = { "1.0": FIRST_RELEASE, "1.1": "9e9b0ba", "1.2": "a01ab54" };

/** A release as pi installs it. Returns its folder. */
export function installWhole(world, version) {
  const folder = world.folder(`released-${version}`);
  const input = execFileSync("git", ["archive", RELEASES[version]], { cwd: ROOT, maxBuffer: 1e8 });
  execFileSync("tar", ["-x", "-C", folder], { input });
  symlinkSync(join(ROOT, "node_modules"), join(folder, "node_modules"));
  return folder;
}

/** Release 1.1.0. Returns the path of its command. */
export function installSecondRelease(world) {
  return join(installWhole(world, "1.1"), "dist/cli.js");
}

/** This build, as if it had been made `ms` later. Returns the path of its command. */
export function installBuild(world, ms) {
  const folder = world.folder(`build${ms}`);
  for (const name of ["dist", "skills", "package.json"])
    cpSync(join(ROOT, name), join(folder, name), { recursive: true });
  const build = installedBuild();
  world.file(join(folder, "dist/build.json"), JSON.stringify({ ...build, builtAt: build.builtAt + ms }));
  symlinkSync(join(ROOT, "node_modules"), join(folder, "node_modules"));
  return join(folder, "dist/cli.js");
}
