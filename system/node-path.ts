// `process.execPath` has its links resolved, so under Homebrew or mise it names a folder that the next upgrade removes.
import { existsSync, readdirSync, realpathSync } from "node:fs";
import { basename, delimiter, isAbsolute, join } from "node:path";
import { orUndefined } from "../util/or-undefined.ts";

/** A path around the last of its folders that is named after a full version. */
const VERSIONED = /^(.*)[\\/]v?\d+\.\d+\.\d+[^\\/]*[\\/](.+)$/;
const HOMEBREW_FORMULA = /^(.*)\/Cellar\/([^/]+)$/;
/** fnm makes such a folder for each shell. */
const OF_ONE_SHELL = /fnm_multishells/;

/** A path to this same program that outlasts an upgrade, if there is one. For what is written down. */
export function lastingNode(path = process.execPath): string {
  const real = orUndefined(() => realpathSync(path));
  return aliasesOf(path).find((alias) => real && orUndefined(() => realpathSync(alias)) === real) ?? path;
}

/** This process's program, or if an upgrade has removed that, its successor. For what is started now. */
export function presentNode(): string {
  return existsSync(process.execPath) ? process.execPath : (aliasesOf(process.execPath).find(existsSync) ?? "node");
}

/** Where a link to the current version may be, best first. */
function aliasesOf(path: string): string[] {
  const [, versions, rest = ""] = VERSIONED.exec(path) ?? [];
  if (!versions) return [];
  const [, prefix, formula = ""] = HOMEBREW_FORMULA.exec(versions) ?? [];
  // mise keeps these links beside the versions.
  const majors = orUndefined(() => readdirSync(versions))?.filter((name) => /^\d+$/.test(name)) ?? [];
  const folders = prefix
    ? [join(prefix, "opt", formula)]
    : ["latest", "lts", ...majors].map((name) => join(versions, name));
  const onPath = (process.env.PATH ?? "").split(delimiter).map((folder) => join(folder, basename(path)));
  return [
    ...folders.map((folder) => join(folder, rest)),
    ...onPath.filter((each) => isAbsolute(each) && !VERSIONED.test(each) && !OF_ONE_SHELL.test(each)),
  ];
}
