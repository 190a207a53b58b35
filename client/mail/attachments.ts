import { createReadStream } from "node:fs";
import { stat } from "node:fs/promises";
import { basename, extname, resolve } from "node:path";
import { errnoOf, IntercomError, messageOf } from "../../protocol/errors.ts";
import { LIMITS } from "../../protocol/limits.ts";
import { tooLarge } from "../../protocol/messages.ts";
import type { Attachment } from "../../protocol/schemas/message.ts";
import { decodeText } from "../../system/decode.ts";
import { expandHome } from "../../util/directories.ts";
import type { AttachmentInput } from "../api.ts";

/** UTF-16 may halve on the way to UTF-8. */
const MOST_BYTES = 2 * LIMITS.messageBytes;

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

/**
 * Reads a text file as an attachment. Throws `E_ATTACHMENT`, naming the file, if it is anything else. A pipe could
 * block for ever, so it is read only for a caller that `takesPipes`, whose user can interrupt it.
 */
export async function attachFile(name: string, cwd: string, takesPipes = false): Promise<Attachment> {
  const path = resolveUserPath(name, cwd);
  const unreadable = (cause: unknown): never => {
    if (cause instanceof IntercomError) throw cause;
    throw refusal(name, errnoOf(cause) === "ENOENT" ? `there is no ${path}. Check the path.` : messageOf(cause), cause);
  };

  const stats = await stat(path).catch(unreadable);
  if (!stats.isFile() && !(takesPipes && stats.isFIFO()))
    throw refusal(name, "it is not a regular file. Attach files one by one.");
  if (stats.size > MOST_BYTES) throw tooLarge(stats.size, LIMITS.messageBytes);
  return attachmentOf(name, await readAll(createReadStream(path)).catch(unreadable));
}

export function attachmentOf(name: string, bytes: Uint8Array): Attachment {
  const decoded = decodeText(bytes);
  if (!decoded) throw refusal(name, "it is a binary file. Mention its path in the message instead.");
  return {
    type: "file",
    name,
    content: decoded.text,
    language: languageOf(name),
    guessedEncoding: decoded.guessedEncoding,
  };
}

/** Throws `E_MESSAGE_TOO_LARGE` as soon as there is more than a message could hold. */
export async function readAll(stream: AsyncIterable<Buffer>): Promise<Buffer> {
  const chunks: Buffer[] = [];
  let bytes = 0;
  for await (const chunk of stream) {
    chunks.push(chunk);
    bytes += chunk.length;
    if (bytes > MOST_BYTES) throw tooLarge(bytes, LIMITS.messageBytes);
  }
  return Buffer.concat(chunks);
}

function refusal(name: string, why: string, cause?: unknown): IntercomError {
  return new IntercomError("E_ATTACHMENT", `Cannot attach ${name}: ${why}`, { cause });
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
