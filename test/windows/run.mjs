// `npm run test:windows`. Runs windows.ts in Windows' own Node, under Wine, in a network namespace that has loopback alone.
import { execFileSync, spawn, spawnSync } from "node:child_process";
import { once } from "node:events";
import { existsSync, mkdtempSync, openSync, readFileSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join, resolve } from "node:path";

const NODE = resolve("node_modules/.windows-node");
const LONGEST_MS = 600_000;

if (!existsSync(join(NODE, "node.exe"))) {
  const from = ["--override-channels", "--channel", "conda-forge", "--platform", "win-64", "--no-deps"];
  execFileSync("micromamba", ["create", "--yes", "--quiet", "--prefix", NODE, ...from, "nodejs=22"], {
    stdio: "inherit",
  });
}

const prefix = mkdtempSync(join(tmpdir(), "ic-wine-"));
const env = {
  PATH: process.env.PATH,
  HOME: prefix,
  LANG: "C.UTF-8",
  WINEPREFIX: prefix,
  WINEPATH: NODE,
  WINEDEBUG: "-all",
  // Wine would otherwise offer to download these.
  WINEDLLOVERRIDES: "mscoree=;mshtml=",
};
// Node cannot write to a Unix pipe there.
const report = join(prefix, "report");
const output = openSync(report, "w");
const node = [join(NODE, "node.exe"), "--experimental-transform-types", "--no-warnings", "--test-reporter=spec"];
// Wine makes no links, so a copy of the package in a test's home finds its dependencies through this one.
const script = 'winecfg -v win10 2>/dev/null && ln -s "$PWD/node_modules" "$WINEPREFIX/drive_c" && exec wine "$@"';
const args = ["sh", "-c", script, "sh", ...node, ...process.argv.slice(2), "test/windows/windows.ts"];
const tests = spawn("scripts/offline.sh", args, { env, stdio: ["ignore", output, output], timeout: LONGEST_MS });
const [status] = await once(tests, "exit");

for (const flag of ["--kill", "--wait"]) spawnSync("wineserver", [flag], { env });
console.log(readFileSync(report, "utf8"));
rmSync(prefix, { recursive: true });
process.exit(status ?? 1);
