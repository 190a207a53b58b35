// Codex reads hooks from hooks.json and from config.toml, and warns at every start if both have some.
// So ours go where its user's are.
import { orUndefined } from "../../util/or-undefined.ts";
import { type Entry, jsonStep } from "./json-step.ts";
import { runHarness } from "./own-command.ts";
import { readText, type Step, writeText } from "./step.ts";

/** A group of hooks in the form that we write: its event, and all its hooks on one line. */
const GROUP = /^\[\[hooks\.(\w+)\]\]\r?\nhooks = (\[.*\])(?:\r?\n|$)/gm;
/** The same within an array that is written as `Stop = [...]`, to which TOML lets no table be added. */
const INLINE_GROUP = /(?:, )?\{ hooks = (\[(?:"(?:[^"\\]|\\.)*"|[^"[\]])*\]) \}/g;
const ANY_GROUP = /^\s*(\[\[\s*hooks\.|(hooks\.)?[A-Z]\w+\s*=\s*\[(\s|#.*\n)*\{)/m;
/** Within `hooks = {...}`, an event need not begin a line. */
const ANY_GROUP_IN_TABLE = /\b[A-Z]\w+\s*=\s*\[(\s|#.*\n)*\{/;
const TOKEN = /"""[\s\S]*?"""|'''[\s\S]*?'''|"(?:[^"\\]|\\.)*"|'[^']*'|#.*|\S/g;
const STRING_OR_KEY = /"(?:[^"\\]|\\.)*"|(\w+) = /g;

/** What stands between two brackets, up to the end of its last element. */
interface Span {
  start: number;
  end: number;
}

export function codexHooks(jsonFile: string, tomlFile: string, entries: Entry[]): Step {
  const [json, toml] = [jsonStep("the hooks", jsonFile, entries), tomlStep(tomlFile, entries)];
  const own = withoutOurs(orUndefined(() => readText(tomlFile)) ?? "", entries);
  const [wanted, other] = hasGroups(own) ? [toml, json] : [json, toml];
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

function hasGroups(text: string): boolean {
  const table = inlineTableOf(text);
  return table ? ANY_GROUP_IN_TABLE.test(text.slice(table.start, table.end)) : ANY_GROUP.test(text);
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
  const [array, table] = [inlineArrayOf(text, entry), inlineTableOf(text)];
  const lineBreak = text.includes("\r\n") ? "\r\n" : "\n";
  const written = (group: unknown): string => {
    const hooks = `hooks = ${tomlOf(Object(group).hooks)}`;
    return array || table ? `{ ${hooks} }` : [`[[hooks.${eventOf(entry)}]]`, hooks, ""].join(lineBreak);
  };
  let isThere = false;
  const updated = replaceOurs(text, entry, (found, separator) => {
    isThere = true;
    return separator + written(entry.update?.(found) ?? entry.value);
  });
  if (isThere) return updated;
  if (array) return appended(text, array, written(entry.value));
  if (table) return appended(text, table, `${eventOf(entry)} = [${written(entry.value)}]`);
  return text + (/[^\n]$/.test(text) ? lineBreak : "") + written(entry.value);
}

function appended(text: string, { start, end }: Span, element: string): string {
  return text.slice(0, end) + (end > start ? ", " : "") + element + text.slice(end);
}

function withoutOurs(text: string, entries: Entry[]): string {
  return entries.reduce((before, entry) => {
    const after = replaceOurs(before, entry, () => "");
    if (after === before) return before;
    // If ours was this event's only group in an inline table, the emptied event goes too.
    return after.replace(`, ${eventOf(entry)} = []`, "");
  }, text);
}

function replaceOurs(text: string, entry: Entry, replacement: (found: unknown, separator: string) => string): string {
  const replace = (whole: string, hooks: string): string => {
    const json = hooks.replace(STRING_OR_KEY, (string, key?: string) => (key ? `"${key}":` : string));
    const found = { hooks: orUndefined(() => JSON.parse(json)) };
    return entry.isOurs(found) ? replacement(found, whole.startsWith(", ") ? ", " : "") : whole;
  };
  const array = inlineArrayOf(text, entry);
  if (!array)
    return text.replace(GROUP, (whole, event, hooks) => (event === eventOf(entry) ? replace(whole, hooks) : whole));
  const { start, end } = array;
  return text.slice(0, start) + text.slice(start, end).replace(INLINE_GROUP, replace) + text.slice(end);
}

/** The inside of a top-level `hooks = {...}`. TOML lets no later line add to such a table, so ours must go into it. */
function inlineTableOf(text: string): Span | undefined {
  return spanAfter(text, /^\s*hooks\s*=\s*\{/m, { start: 0, end: /^\s*\[/m.exec(text)?.index ?? text.length });
}

/** Where the elements of the event's array lie, if that is written with `=`. */
function inlineArrayOf(text: string, entry: Entry): Span | undefined {
  const table = inlineTableOf(text);
  const keyStart = table ? "\\b" : "^\\s*(hooks\\.)?";
  return spanAfter(text, new RegExp(`${keyStart}${eventOf(entry)}\\s*=\\s*\\[`, "m"), table);
}

/** Finds `opening`, which ends in a bracket, `within` a part of the text. Returns what that bracket encloses. */
function spanAfter(text: string, opening: RegExp, within: Span = { start: 0, end: text.length }): Span | undefined {
  const found = opening.exec(text.slice(within.start, within.end));
  if (!found) return undefined;
  const start = within.start + found.index + found[0].length;
  let [end, depth] = [start, 1];
  for (const { 0: token, index } of text.slice(start).matchAll(TOKEN)) {
    depth += Number(token === "[" || token === "{") - Number(token === "]" || token === "}");
    if (depth === 0) return { start, end };
    if (token !== "," && !token.startsWith("#")) end = start + index + token.length;
  }
  return undefined;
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
