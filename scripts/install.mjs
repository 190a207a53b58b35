// Runs `npm ci` in each folder named, unless its lock file is already installed.
// Plain JavaScript, because it runs before anything that could load TypeScript is there.
import { spawnSync } from "node:child_process";
import { existsSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";

/** What is wanted and what npm says is there. `npm install --omit=dev` changes only the second. */
function stateOf(folder) {
  const files = ["package-lock.json", "node_modules/.package-lock.json"].map((file) => join(folder, file));
  return files.map((file) => (existsSync(file) ? readFileSync(file, "utf8") : "")).join("");
}

for (const folder of process.argv.slice(2)) {
  const stamp = join(folder, "node_modules", ".installed-lock");
  if (existsSync(stamp) && readFileSync(stamp, "utf8") === stateOf(folder)) continue;

  console.error(`Installing dependencies in ${folder}`);
  const { status } = spawnSync("npm ci --include=dev --no-audit --no-fund", {
    cwd: folder,
    shell: true,
    stdio: "inherit",
  });
  if (status !== 0) process.exit(status ?? 1);
  writeFileSync(stamp, stateOf(folder));
}
