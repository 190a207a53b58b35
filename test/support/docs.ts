import { readFileSync } from "node:fs";
import { join } from "node:path";
import { ROOT } from "./hosts.ts";

export const read = (path) => readFileSync(join(ROOT, path), "utf8");
/** The code blocks of one language in a page of the manual. */
export const blocks = (path, language) =>
  [...read(path).matchAll(new RegExp(`^\`\`\`${language}\n([^]*?)^\`\`\``, "gm"))].map(([, code]) => code);
