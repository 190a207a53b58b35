import { readdir } from "node:fs/promises";
import { type AutocompleteProvider, fuzzyFilter } from "@mariozechner/pi-tui";
import { resolveUserPath } from "../../client/mail/attachments.ts";
import { folded } from "../../util/folded.ts";
import { oneLine } from "../../util/text.ts";

const TYPED_MENTION = /(?<=^|[\s(])@(?:"([^"]*)|([^\s"]*))$/;
const MOST_SUGGESTIONS = 50;

/** Completes `@path` one folder at a time. pi's own provider needs the `fd` program, which may not be there. */
export function pathCompletion(cwd: string): AutocompleteProvider {
  return {
    async getSuggestions(lines, line, column) {
      const match = TYPED_MENTION.exec(lines[line]?.slice(0, column) ?? "");
      if (!match) return null;
      const typed = match[1] ?? match[2] ?? "";
      const folder = typed.slice(0, typed.lastIndexOf("/") + 1);
      const start = typed.slice(folder.length);

      const entries = await readdir(resolveUserPath(folder, cwd), { withFileTypes: true }).catch(() => []);
      const names = entries
        .filter(({ name }) => name === oneLine(name) && (start.startsWith(".") || !name.startsWith(".")))
        .map((entry) => entry.name + (entry.isDirectory() ? "/" : ""));
      // With a whole file name typed, Enter should send rather than pick.
      if (names.includes(start)) return null;
      const items = fuzzyFilter(names, folded(start), (name) => folded(name))
        .slice(0, MOST_SUGGESTIONS)
        .map((name) => ({ value: folder + name, label: name }));
      return items.length > 0 ? { items, prefix: match[0] } : null;
    },

    applyCompletion(lines, line, column, { value }, prefix) {
      const text = lines[line] ?? "";
      const quote = /\s/.test(value) || prefix.startsWith('@"') ? '"' : "";
      const mention = `@${quote}${value}${value.endsWith("/") ? "" : `${quote} `}`;
      // Keys typed since the suggestions were made have moved the cursor past `prefix`.
      const before = text.slice(0, column).replace(TYPED_MENTION, "") + mention;
      return { lines: lines.with(line, before + text.slice(column)), cursorLine: line, cursorCol: before.length };
    },
  };
}
