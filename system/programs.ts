// Starts the programs that a user names or has installed. On Windows many are `.cmd` scripts, which Node does not find.
// cross-spawn does, and keeps their arguments text. Other systems never load it.
import * as childProcess from "node:child_process";
import { createRequire } from "node:module";

const crossSpawn = process.platform === "win32" ? createRequire(import.meta.url)("cross-spawn") : undefined;

export const spawn: typeof childProcess.spawn = crossSpawn ?? childProcess.spawn;
export const spawnSync: typeof childProcess.spawnSync = crossSpawn?.sync ?? childProcess.spawnSync;
