import { readFile, stat } from "node:fs/promises";
import { basename, extname, resolve } from "node:path";
import { errnoOf, IntercomError, messageOf } from "../protocol/errors.ts";
import { LIMITS } from "../protocol/limits.ts";
import { tooLarge } from "../protocol/messages.ts";
import { expandHome } from "../protocol/paths.ts";
import type { Attachment } from "../protocol/schemas.ts";
import type { AttachmentInput } from "./api.ts";
import { decodeText } from "./decode.ts";

/** Only where the language's usual name is not the file's ending. */
const LANGUAGES = new Map(
  Object.entries({
    typescript: "ts tsx mts cts",
    javascript: "js jsx mjs cjs",
    python: "py",
    ruby: "rb",
    rust: "rs",
    kotlin: "kt",
    csharp: "cs",
    c: "h",
    cpp: "cc cxx hpp",
    bash: "sh zsh",
    powershell: "ps1",
    markdown: "md",
    yaml: "yml",
    diff: "patch",
    text: "txt log",
  }).flatMap(([language, endings]) => endings.split(" ").map((ending) => [ending, language] as const)),
);

function languageOf(path: string): string | undefined {
  const name = basename(path).toLowerCase();
  if (name === "dockerfile" || name === "makefile") return name;
  const ending = extname(name).slice(1);
  return LANGUAGES.get(ending) ?? (/^[a-z]\w{0,9}$/.test(ending) ? ending : undefined);
}

export function resolveUserPath(path: string, cwd: string): string {
  return resolve(cwd, expandHome(path));
}

/** Reads a text file as an attachment. Throws `E_ATTACHMENT`, naming the file, if it is anything else. */
export async function attachFile(name: string, cwd: string): Promise<Attachment> {
  const path = resolveUserPath(name, cwd);
  const refuse = (why: string, cause?: unknown): IntercomError =>
    new IntercomError("E_ATTACHMENT", `Cannot attach ${name}: ${why}`, { cause });
  const unreadable = (cause: unknown): never => {
    throw refuse(errnoOf(cause) === "ENOENT" ? `there is no ${path}. Check the path.` : messageOf(cause), cause);
  };

  const stats = await stat(path).catch(unreadable);
  // Reading a pipe or a device could block for ever.
  if (!stats.isFile()) throw refuse("it is not a regular file. Attach files one by one.");
  // UTF-16 may halve on the way to UTF-8.
  if (stats.size > 2 * LIMITS.messageBytes) throw tooLarge(stats.size, LIMITS.messageBytes);
  const content = decodeText(await readFile(path).catch(unreadable));
  if (content === undefined) throw refuse("it is a binary file. Mention its path in the message instead.");
  return { type: "file", name, content, language: languageOf(path) };
}

/** Fills in each `file` that has no content from the path in its name. */
export function loadAttachments(inputs: AttachmentInput[], cwd: string): Promise<Attachment[]> {
  return Promise.all(
    inputs.map(async ({ type, name, content, language }) => {
      if (content !== undefined) return { type, name, content, language };
      if (type !== "file") {
        throw new IntercomError("E_ATTACHMENT", `The ${type} "${name}" has no content. Add it, or use type "file".`);
      }
      const file = await attachFile(name, cwd);
      return { ...file, language: language ?? file.language };
    }),
  );
}
