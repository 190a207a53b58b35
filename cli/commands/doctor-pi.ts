// Whether pi will load this package. Its settings are read as pi reads them, since starting it takes seconds.

import { existsSync, readdirSync, readFileSync } from "node:fs";
import { delimiter, dirname, join, resolve } from "node:path";
import * as v from "valibot";
import { installFolder } from "../../system/build.ts";
import type { Paths } from "../../system/paths.ts";
import { canonicalPath } from "../../system/project.ts";
import { expandHome, workingDirectory } from "../../util/directories.ts";
import { orUndefined } from "../../util/or-undefined.ts";

const EXTENSION = "dist/pi-intercom.ts";
const NPM_NAMESAKE = /^npm:pi-intercom(@|$)/;
/** The host and the path of a git source, in any of its spellings, without its ref. */
const GIT_SOURCE =
  /^(?=git:|\w+:\/\/)(?:git:(?!\/\/))?(?:[\w+]+:\/\/)?(?:[^@/]+@)?([^:/]+)(?::\d+)?[:/]([^@#]+?)(?:\.git)?\/?(?:[@#].*)?$/;

const Package = v.union([
  v.pipe(
    v.string(),
    v.transform((source) => ({ source, extensions: undefined })),
  ),
  v.object({ source: v.string(), extensions: v.optional(v.array(v.string())) }),
]);
type Package = v.InferOutput<typeof Package>;

const PiSettings = v.object({
  packages: v.fallback(v.array(Package), []),
  extensions: v.fallback(v.array(v.string()), []),
});

/** Nothing where pi is not used, since other agents can do without it. */
export function checkPi({ agentDir }: Paths): { ok: boolean; detail: string }[] {
  const listed = [agentDir, join(workingDirectory(), ".pi")].flatMap(packagesIn);
  const ours = listed.filter(({ folder }) => isThisPackage(folder));
  const loaded = ours.find(({ extensions }) => !isTurnedOff(extensions));
  if (loaded) return [{ ok: true, detail: `As far as its files show, pi loads this package from ${loaded.folder}` }];
  if (ours.length > 0)
    return [{ ok: false, detail: 'pi has this package, but its extension is turned off. Run "pi config".' }];
  if (!isPiOnPath()) return [];

  const folder = installFolder();
  const install = `"pi install ${/[\s$&;()]/.test(folder) ? `'${folder}'` : folder}"`;
  const detail = listed.some(({ source }) => NPM_NAMESAKE.test(source))
    ? `pi has the npm package of the same name, and not this one. Run "pi remove npm:pi-intercom", then ${install}.`
    : `pi does not have this package, so its sessions do not join. Run ${install}.`;
  return [{ ok: false, detail }];
}

/** All that pi is told to load by its global or its project folder, `dir`. */
function packagesIn(dir: string): (Package & { folder: string })[] {
  const settings = orUndefined(() => v.parse(PiSettings, readJson(join(dir, "settings.json"))));
  const placed = orUndefined(() => readdirSync(join(dir, "extensions")))?.map((name) => join("extensions", name));
  const loose = [...(settings?.extensions ?? []), ...(placed ?? [])].map((source) => ({ source }));
  return [...(settings?.packages ?? []), ...loose].map((each) => ({ ...each, folder: folderOf(each.source, dir) }));
}

function folderOf(source: string, dir: string): string {
  const [, npmName] = /^npm:(@?[^@]+)/.exec(source) ?? [];
  if (npmName) return join(dir, "npm", "node_modules", npmName);
  const [, host, repository] = GIT_SOURCE.exec(source) ?? [];
  if (host && repository) return join(dir, "git", host, repository);
  // A path can also name the extension's own file.
  const path = canonicalPath(resolve(dir, expandHome(source)));
  return /\.[jt]s$/.test(path) && existsSync(path) ? dirname(path).replace(/[/\\]dist$/, "") : path;
}

/** The npm package has the same name, but not this file. */
function isThisPackage(folder: string): boolean {
  return (
    existsSync(join(folder, EXTENSION)) &&
    v.is(v.object({ name: v.literal("pi-intercom") }), readJson(join(folder, "package.json")))
  );
}

/** `pi config` writes a minus before the file's path. An empty list loads nothing. */
function isTurnedOff(extensions: string[] | undefined): boolean {
  return extensions?.length === 0 || !!extensions?.some((pattern) => /^[-!].*pi-intercom\.ts$/.test(pattern));
}

function isPiOnPath(): boolean {
  const names = process.platform === "win32" ? ["pi.cmd", "pi.exe"] : ["pi"];
  const folders = (process.env.PATH ?? "").split(delimiter).filter(Boolean);
  return folders.some((folder) => names.some((name) => existsSync(join(folder, name))));
}

function readJson(path: string): unknown {
  return orUndefined(() => JSON.parse(readFileSync(path, "utf8").replace(/^\uFEFF/, "")));
}
