// Which files a harness's own tools use, as far as their input says.
import type { FileUse, SharedFiles } from "../conversation/shared-files.ts";

const USES: Record<string, FileUse> = {
  // Claude Code
  Read: "read",
  Write: "write",
  Edit: "edit",
  MultiEdit: "edit",
  // Gemini CLI
  read_file: "read",
  write_file: "write",
  replace: "edit",
  // OpenCode
  read: "read",
  write: "write",
  edit: "edit",
};
const PATCHED_FILE = /^\*\*\* (?:(?:Add|Update|Delete) File|Move to): (.+?)\s*$/gm;

/** A patch, as Codex and OpenCode apply, counts as an edit of each file in it. */
function usesOf(tool: string, input: unknown): [FileUse, string][] {
  const fields = Object(input) as Record<string, unknown>;
  const [path, patch] = [fields.file_path ?? fields.filePath ?? fields.path, fields.command ?? fields.patchText];
  if (tool.endsWith("patch") && typeof patch === "string") {
    return [...patch.matchAll(PATCHED_FILE)].map(([, file = ""]) => ["edit", file]);
  }
  const use = Object.hasOwn(USES, tool) && USES[tool];
  return use && typeof path === "string" ? [[use, path]] : [];
}

/** Call before a tool runs. Returns why it must not. */
export function refusalOf(files: SharedFiles, tool: string, input: unknown): string | undefined {
  const [use, path = ""] = usesOf(tool, input)[0] ?? [];
  return use === "write" ? files.refusalToWrite(path) : undefined;
}

/** Call when a tool has succeeded. Returns the lines to add to its result. */
export async function notesOn(files: SharedFiles, tool: string, input: unknown): Promise<string[]> {
  const notes = await Promise.all(usesOf(tool, input).map(([use, path]) => files.used(use, path)));
  return notes.flatMap((note) => note ?? []);
}
