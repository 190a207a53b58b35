import { readFileSync } from "node:fs";
import { isOlder, VERSION } from "./version.ts";

/** What a broker is running. Of any two, one is the newer, so two installs never take turns. */
export interface Build {
  version: string;
  /** When the broker's code last changed. It orders the builds of one version, as updates from git bring them. */
  builtAt?: number | undefined;
}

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

export function isOlderBuild(build: Build, than: Build): boolean {
  if (isOlder(than.version, build.version)) return false;
  return isOlder(build.version, than.version) || (build.builtAt ?? 0) < (than.builtAt ?? 0);
}
