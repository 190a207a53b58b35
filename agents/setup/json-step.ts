import { lstatSync, rmSync } from "node:fs";
import { getNodeValue, type Node } from "jsonc-parser";
import { containerAt, withEntry, withoutEntry } from "./json-edits.ts";
import { readText, type Step, writeText } from "./step.ts";

/** Something of ours in a JSON file: a property of the object at `path`, or without `key`, an item of the array there. */
export interface Entry {
  path: string[];
  key?: string;
  /** Undefined for an entry that must not be there. */
  value: unknown;
  isOurs(found: unknown): boolean;
  /** What to put in place of an earlier entry of ours. By default, `value`. */
  update?(found: unknown): unknown;
}

const EMPTY = "{}\n";

export function jsonStep(what: string, file: string, entries: Entry[]): Step {
  const read = (): string => {
    const text = readText(file);
    return text.trim() ? text : EMPTY;
  };
  return {
    what,
    file,
    lines: entries.reduce(put, EMPTY).trim(),
    state() {
      const text = read();
      if (!entries.some((entry) => find(text, entry))) return "absent";
      return entries.reduce(put, text) === text ? "current" : "partial";
    },
    add: () => writeText(file, entries.reduce(put, read())),
    remove() {
      const text = entries.reduce(take, read());
      if (text === EMPTY && lstatSync(file).isFile()) rmSync(file);
      else writeText(file, text);
    },
  };
}

function contentOf(entry: Node): unknown {
  return getNodeValue(entry.type === "property" ? (entry.children?.[1] ?? entry) : entry);
}

function candidates(text: string, { path, key }: Entry): Node[] {
  const children = containerAt(text, path, key === undefined ? "array" : "object")?.children ?? [];
  return children.filter((child) => key === undefined || child.children?.[0]?.value === key);
}

function find(text: string, entry: Entry): Node | undefined {
  return candidates(text, entry).find((node) => entry.isOurs(contentOf(node)));
}

function take(text: string, entry: Entry): string {
  const found = find(text, entry);
  return found ? take(withoutEntry(text, found), entry) : text;
}

function put(text: string, entry: Entry): string {
  const { path, key, update } = entry;
  const found = find(text, entry);
  if (!found && key !== undefined && candidates(text, entry).length > 0) {
    throw new Error(`"${[...path, key].join(".")}" is already there, and is not pi-intercom's`);
  }
  const value = found && update ? update(contentOf(found)) : entry.value;
  if (found && JSON.stringify(contentOf(found)) === JSON.stringify(value)) return text;
  return value === undefined ? take(text, entry) : withEntry(take(text, entry), path, key, value);
}
