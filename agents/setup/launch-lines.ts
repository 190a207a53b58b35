// How a harness starts our server and our hook. The paths are whole, since a harness's PATH need not be its user's.
import { existsSync } from "node:fs";
import * as v from "valibot";
import { lastingNode } from "../../system/node-path.ts";
import { shellQuoted } from "../../util/text.ts";
import { HOOKED_HARNESSES, type HookedName } from "../hooks/harnesses.ts";
import type { Entry } from "./json-step.ts";
import { bundled } from "./step.ts";

export const SERVER_NAME = "intercom";
const OUR_HOOK = new RegExp(
  String.raw`hook\.cjs\W+(${Object.keys(HOOKED_HARNESSES).join("|")})\b|"server":"${SERVER_NAME}","tool":"hook"`,
);
const Server = v.looseObject({ command: v.string(), args: v.array(v.string()) });
export type Server = v.InferOutput<typeof Server>;

export function serverFor(harness: HookedName): Server {
  return { command: lastingNode(), args: [bundled("cli.js"), "mcp", "--harness", harness] };
}

/** Set-up's own, or one that was added by hand. Other products have servers of the same name. */
export function isOurServer(found: unknown): found is Server {
  if (!v.is(Server, found)) return false;
  const words = [found.command, ...found.args].join(" ");
  return /pi-intercom\S* .*\bmcp\b|pi-intercom mcp|cli\.js mcp --harness/.test(words);
}

/** A server of ours brought up to date. A good runtime is kept, and so are the flags that its user added. */
export function updatedServer(found: Server, harness: HookedName): Server {
  const { command, args } = serverFor(harness);
  const flags = found.args.slice(found.args.indexOf("mcp") + 1);
  const added = flags.filter((flag, index) => flag !== "--harness" && flags[index - 1] !== "--harness");
  const keepsRuntime = found.args[0] === args[0] && isGoodRuntime(found.command);
  return { ...found, command: keepsRuntime ? found.command : command, args: [...args, ...added] };
}

/** It exists, and has no other path that would last longer. */
function isGoodRuntime(path: string): boolean {
  return existsSync(path) && lastingNode(path) === path;
}

function quoted(word: string): string {
  return process.platform === "win32" ? `"${word}"` : shellQuoted(word);
}

export function commandHook(harness: HookedName, flag = ""): { type: "command"; command: string } {
  // Gemini CLI runs hooks with PowerShell there.
  const prefix = process.platform === "win32" && harness === "gemini" ? "& " : "";
  const command = `${prefix}${quoted(lastingNode())} ${quoted(bundled("hook.cjs"))} ${harness} ${flag}`;
  return { type: "command", command: command.trim() };
}

export function isOurHook(hook: unknown): boolean {
  return OUR_HOOK.test(JSON.stringify(hook) ?? "");
}

/** All three harnesses list an event's hooks in groups. Ours are a group of their own. */
export function hookEntry(event: string, hooks: object[], matcher?: string): Entry {
  const value = { matcher, hooks };
  const Group = v.object({ hooks: v.pipe(v.array(v.custom(isOurHook)), v.nonEmpty()) });
  // Another Node is as good as this one, and a changed hook would have to be approved again.
  const runtimes = /(?<="command":"(?:& )?)(?:'([^']+)'|\\"(.+?)\\")/g;
  const isAsGood = (found: unknown): boolean => {
    const [theirs, ours] = [JSON.stringify(found), JSON.stringify(value)];
    const areGood = [...theirs.matchAll(runtimes)].every(([, a, b]) => isGoodRuntime(a ?? b ?? ""));
    return areGood && theirs.replace(runtimes, "") === ours.replace(runtimes, "");
  };
  return {
    path: ["hooks", event],
    value,
    isOurs: (found) => v.is(Group, found),
    update: (found) => (isAsGood(found) ? found : value),
  };
}
