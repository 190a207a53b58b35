import { readFileSync } from "node:fs";
import { resolve } from "node:path";
import { fileURLToPath } from "node:url";
import type { Build } from "../protocol/requests.ts";
import { isOlder, VERSION } from "./version.ts";

/**
 * What this install holds now, which after an update is newer than this process. This file stays one folder deep, so
 * that the same relative path holds from here and from the bundles in dist.
 */
export function installedBuild(): Build {
  try {
    const { version, builtAt } = JSON.parse(readFileSync(new URL("../dist/build.json", import.meta.url), "utf8"));
    return { version, builtAt };
  } catch {
    return { version: VERSION };
  }
}

/** The folder of this install's `package.json`. */
export function installFolder(): string {
  return resolve(fileURLToPath(new URL("..", import.meta.url)));
}

export function isOlderBuild(build: Build, than: Build): boolean {
  if (isOlder(than.version, build.version)) return false;
  return isOlder(build.version, than.version) || (build.builtAt ?? 0) < (than.builtAt ?? 0);
}
