// The bundle's way into pi. Node loads this file once in a process, however often pi loads its extensions again.
import { createRequire } from "node:module";
import { CodeCache } from "../protocol/code-cache.ts";
import { resolvePaths } from "../protocol/paths.ts";

/** By then the session has started, so what that runs has been compiled too. */
const SAVE_AFTER_MS = 1000;

type Link = (require: (name: string) => unknown, bundleUrl: string) => unknown;

const load = createRequire(import.meta.url);
const cache = new CodeCache(resolvePaths().cache);
const valibot = cache.require("valibot", load.resolve("valibot"));
const link = cache.require("extension", load.resolve("./extension.cjs")) as Link;
setTimeout(() => cache.save(), SAVE_AFTER_MS).unref();

/** A new copy of the extension, which uses the running pi's own modules, `host`. */
export function loadExtension(host: Record<string, unknown>, bundleUrl: string): unknown {
  const modules: Record<string, unknown> = { ...host, valibot };
  return link((name) => modules[name] ?? load(name), bundleUrl);
}
