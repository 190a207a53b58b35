import { realpathSync, statSync } from "node:fs";
import { isAbsolute, relative, sep } from "node:path";
import { resolveUserPath } from "../../client/mail/attachments.ts";
import type { Mention } from "../../ui/overlay/contract.ts";
import { orUndefined } from "../../util/or-undefined.ts";

/** A fence that is never closed runs to the end, as it does in Markdown. */
const CODE = /^ {0,3}(`{3,}|~{3,})[^`\n]*$[\s\S]*?(?:^ {0,3}\1[`~]*[ \t]*$|(?![\s\S]))|(`+)[^`\n]+\2/gm;
const MENTION = /(?<=^|[\s(])@(?:"([^"\n]+)"|'([^'\n]+)'|(\S+))/g;

/** The files that `text` names with `@path`. Anything else that starts with `@` is just text. */
export function findMentions(text: string, cwd: string): Mention[] {
  const found = new Map<string, Mention>();
  for (const [, doubleQuoted, singleQuoted, bare = ""] of text.replace(CODE, " ").matchAll(MENTION)) {
    const quoted = doubleQuoted ?? singleQuoted;
    for (const name of quoted ? [quoted] : [bare, bare.replace(/[.,;:!?)\]]+$/, "")]) {
      const path = realPath(resolveUserPath(name, cwd), "isFile");
      if (!path) continue;
      if (!found.has(path)) found.set(path, { name, outside: isOutside(path, cwd) });
      break;
    }
  }
  return [...found.values()];
}

function realPath(path: string, kind: "isFile" | "isDirectory"): string | undefined {
  return orUndefined(() => (statSync(path)[kind]() ? realpathSync(path) : undefined));
}

function isOutside(path: string, cwd: string): boolean {
  const route = relative(realPath(cwd, "isDirectory") ?? cwd, path);
  return route.startsWith(`..${sep}`) || isAbsolute(route);
}
