// Finds the settings that keep a harness from running our hooks. Each finding names the setting, and what to do.
import { join } from "node:path";
import { parse } from "jsonc-parser";
import * as v from "valibot";
import { orUndefined } from "../../util/or-undefined.ts";
import { isOurHook } from "./launch-lines.ts";
import { runHarness } from "./own-command.ts";
import { readText } from "./step.ts";

const CLAUDE_MANAGED = {
  darwin: "/Library/Application Support/ClaudeCode",
  win32: "C:\\Program Files\\ClaudeCode",
};
const GEMINI_SYSTEM = { darwin: "/Library/Application Support/GeminiCli", win32: "C:\\ProgramData\\gemini-cli" };
const CODEX_REQUIREMENTS = "/etc/codex/requirements.toml";

export function claudeHooksOff(userFile: string): string[] {
  const managed = join(forThisSystem(CLAUDE_MANAGED) ?? "/etc/claude-code", "managed-settings.json");
  const project = ["settings.local.json", "settings.json"].map((name) => join(process.cwd(), ".claude", name));
  return [
    ...setTo(true, "disableAllHooks", [managed, ...project, userFile]),
    ...setTo(true, "allowManagedHooksOnly", [managed]),
  ];
}

export function geminiHooksOff(userFile: string): string[] {
  const system =
    process.env.GEMINI_CLI_SYSTEM_SETTINGS_PATH ||
    join(forThisSystem(GEMINI_SYSTEM) ?? "/etc/gemini-cli", "settings.json");
  const files = [...new Set([system, join(process.cwd(), ".gemini", "settings.json"), userFile])];
  const listing = files.filter((file) => [valueIn(file, "hooksConfig.disabled")].flat().some(isOurHook));
  return [
    ...setTo(false, "hooksConfig.enabled", files),
    ...listing.map((file) => `"hooksConfig.disabled" in ${file} lists our hook. Take it off that list`),
  ];
}

/** Codex's own command weighs its many layers of settings. */
export function codexHooksOff(configFile: string): string[] {
  const features = orUndefined(() => runHarness("codex", ["features", "list"])) ?? "";
  const isManagedOnly = /^\s*allow_managed_hooks_only\s*=\s*true/m.test(textOf(CODEX_REQUIREMENTS));
  return [
    ...(/^hooks\s.*\sfalse\s*$/m.test(features)
      ? [`The feature "hooks" is off. Set "hooks = true" under [features] in ${configFile}`]
      : []),
    ...(isManagedOnly ? [`"allow_managed_hooks_only" is true in ${CODEX_REQUIREMENTS}. Have that removed`] : []),
  ];
}

/** The first of `files` that has the setting decides. */
function setTo(value: boolean, key: string, files: string[]): string[] {
  const file = files.find((each) => valueIn(each, key) !== undefined);
  return file && valueIn(file, key) === value ? [`"${key}" is ${value} in ${file}. Remove that setting`] : [];
}

function valueIn(file: string, key: string): unknown {
  const within = (found: unknown, name: string): unknown => (v.is(v.looseObject({}), found) ? found[name] : undefined);
  return key.split(".").reduce(within, parse(textOf(file)));
}

function textOf(file: string): string {
  return orUndefined(() => readText(file)) ?? "";
}

function forThisSystem(folders: Partial<Record<NodeJS.Platform, string>>): string | undefined {
  return folders[process.platform];
}
