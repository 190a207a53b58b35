// pi 1.x needs a newer Node than this project does. This runs after each install, and puts one in node_modules/.node.
import { execSync, spawnSync } from "node:child_process";
import { mkdirSync, rmSync, symlinkSync, writeFileSync } from "node:fs";
import { join, resolve } from "node:path";

const FOLDER = resolve("node_modules/.node");

function linkTo(program) {
  mkdirSync(join(FOLDER, "bin"), { recursive: true });
  symlinkSync(program, join(FOLDER, "bin/node"));
}

function fromThisMachine() {
  const [major, minor] = process.versions.node.split(".").map(Number);
  if (major < 22 || (major === 22 && minor < 19)) return false;
  linkTo(process.execPath);
  return true;
}

function fromCondaForge() {
  const create = ["create", "--yes", "--quiet", "--prefix", FOLDER, "--override-channels", "--channel", "conda-forge"];
  return spawnSync("micromamba", [...create, "nodejs=24.16.0"], { stdio: "inherit" }).status === 0;
}

/** The last choice, because the npm package `node` is not published by the Node.js project. */
function fromNpm() {
  console.error("pi 1.x needs Node 22.19, and micromamba did not supply it. Installing the npm package `node`.");
  const manifest = { dependencies: { node: "24.21.0" }, allowScripts: { node: true } };
  rmSync(FOLDER, { recursive: true, force: true });
  mkdirSync(FOLDER);
  writeFileSync(join(FOLDER, "package.json"), JSON.stringify(manifest));
  execSync("npm install --prefix . --no-audit --no-fund", { cwd: FOLDER, stdio: "inherit" });
  linkTo(join(FOLDER, "node_modules/node/bin/node"));
}

rmSync(FOLDER, { recursive: true, force: true });
if (!fromThisMachine() && !fromCondaForge()) fromNpm();
