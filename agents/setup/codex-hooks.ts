// Codex reads hooks from hooks.json and from config.toml, and warns at every start if both have some.
// So ours go where its user's are.
import { orUndefined } from "../../util/or-undefined.ts";
import { type Entry, jsonStep } from "./json-step.ts";
import { runHarness } from "./own-command.ts";
import { readText, type Step, writeText } from "./step.ts";

/** A group of hooks in the form that we write: its event, and all its hooks on one line. */
const GROUP = /^\[\[hooks\.(\w+)\]\]\r?\nhooks = (\[.*\])(?:\r?\n|$)/gm;
const ANY_GROUP = /^\s*(\[\[\s*hooks\.|(hooks\.)?[A-Z]\w+\s*=\s*\[\s*\{)/m;
const STRING_OR_KEY = /"(?:[^"\\]|\\.)*"|(\w+) = /g;

export function codexHooks(jsonFile: string, tomlFile: string, entries: Entry[]): Step {
  const [json, toml] = [jsonStep("the hooks", jsonFile, entries), tomlStep(tomlFile, entries)];
  const own = withoutOurs(orUndefined(() => readText(tomlFile)) ?? "", entries);
  // TOML lets no table be added to an array that is written with `=`.
  const isClosed = entries.some((entry) => new RegExp(`^\\s*(hooks\\.)?${eventOf(entry)}\\s*=`, "m").test(own));
  const [wanted, other] = ANY_GROUP.test(own) && !isClosed ? [toml, json] : [json, toml];
  const isInOther = (): boolean => (orUndefined(() => other.state()) ?? "absent") !== "absent";
  return {
    ...wanted,
    state: () => (isInOther() ? "partial" : wanted.state()),
    add() {
      wanted.add();
      if (isInOther()) other.remove();
    },
    remove() {
      if (wanted.state() !== "absent") wanted.remove();
      if (isInOther()) other.remove();
    },
  };
}

function tomlStep(file: string, entries: Entry[]): Step {
  return {
    what: "the hooks",
    file,
    lines: entries.reduce(withGroup, "").trim(),
    state() {
      const text = readText(file);
      if (withoutOurs(text, entries) === text) return "absent";
      return entries.reduce(withGroup, text) === text ? "current" : "partial";
    },
    add() {
      const before = readText(file);
      writeText(file, entries.reduce(withGroup, before));
      try {
        // Fails if Codex cannot read the file.
        runHarness("codex", ["mcp", "list", "--json"]);
      } catch (error) {
        writeText(file, before);
        throw error;
      }
    },
    remove: () => writeText(file, withoutOurs(readText(file), entries)),
  };
}

/** An earlier group of ours keeps its place, by which Codex remembers that it was approved. */
function withGroup(text: string, entry: Entry): string {
  const lineBreak = text.includes("\r\n") ? "\r\n" : "\n";
  const linesOf = (group: unknown): string =>
    [`[[hooks.${eventOf(entry)}]]`, `hooks = ${tomlOf(Object(group).hooks)}`, ""].join(lineBreak);
  let isThere = false;
  const updated = replaceOurs(text, entry, (found) => {
    isThere = true;
    return linesOf(entry.update?.(found) ?? entry.value);
  });
  return isThere ? updated : text + (/[^\n]$/.test(text) ? lineBreak : "") + linesOf(entry.value);
}

function withoutOurs(text: string, entries: Entry[]): string {
  return entries.reduce((rest, entry) => replaceOurs(rest, entry, () => ""), text);
}

function replaceOurs(text: string, entry: Entry, replacement: (found: unknown) => string): string {
  return text.replace(GROUP, (whole, event: string, hooks: string) => {
    const json = hooks.replace(STRING_OR_KEY, (string, key?: string) => (key ? `"${key}":` : string));
    const found = { hooks: orUndefined(() => JSON.parse(json)) };
    return event === eventOf(entry) && entry.isOurs(found) ? replacement(found) : whole;
  });
}

function eventOf({ path }: Entry): string | undefined {
  return path.at(-1);
}

function tomlOf(value: unknown): string {
  if (Array.isArray(value)) return `[${value.map(tomlOf).join(", ")}]`;
  if (typeof value !== "object" || value === null) return JSON.stringify(value);
  const pairs = Object.entries(value).map(([key, each]) => `${key} = ${tomlOf(each)}`);
  return `{ ${pairs.join(", ")} }`;
}
