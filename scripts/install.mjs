// Runs `npm ci` in each folder named, unless its lock file is already installed.
// Plain JavaScript, because it runs before anything that could load TypeScript is there.
import { spawnSync } from "node:child_process";
import { existsSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";

for (const folder of process.argv.slice(2)) {
  const wanted = readFileSync(join(folder, "package-lock.json"), "utf8");
  const stamp = join(folder, "node_modules", ".installed-lock");
  if (existsSync(stamp) && readFileSync(stamp, "utf8") === wanted) continue;

  console.error(`Installing dependencies in ${folder}`);
  const { status } = spawnSync("npm ci --include=dev --no-audit --no-fund", {
    cwd: folder,
    shell: true,
    stdio: "inherit",
  });
  if (status !== 0) process.exit(status ?? 1);
  writeFileSync(stamp, wanted);
}
