import { fileURLToPath } from "node:url";
import { quoted } from "../conversation/mail/wording.ts";
import type { FileUse, SharedFiles } from "../conversation/shared-files.ts";
import { textIn } from "../util/text.ts";
import type { SessionParts } from "./parts.ts";
import { processWide } from "./process-wide.ts";
import { callerOf, describeNotes, ScriptNotes } from "./script-notes.ts";

const USES: string[] = ["read", "write", "edit"] satisfies FileUse[];

/** The file that a call of one of pi's own tools names, with the spellings undone that only pi accepts. */
function fileOf({ toolName, input }: { toolName: string; input: object }): string | undefined {
  if (!USES.includes(toolName) || !("path" in input) || typeof input.path !== "string") return undefined;
  const path = input.path.replace(/^@/, "").replace(/[\u00a0\u2000-\u200a\u202f\u205f\u3000]/g, " ");
  return /^file:\/\/(localhost)?\/(?!.*%2f)/i.test(path) ? fileURLToPath(path) : path;
}

/** Puts pi's `read`, `write` and `edit` before the conversation's record of who has changed what. */
export function guardFiles({
  pi,
  conversation: { files, client },
  guard,
}: Pick<SessionParts, "pi" | "conversation" | "guard">): void {
  const kept = processWide("files", () => new Map<string, SharedFiles["memory"]>());
  files.memory = kept.get(client.id) ?? files.memory;
  kept.set(client.id, files.memory);

  const held = new ScriptNotes();
  pi.on("agent_end", () => held.clear());

  // A hook that throws would block the tool, so each works inside `guard`.
  pi.on("tool_call", (event) => {
    let reason: string | undefined;
    guard(() => {
      const file = event.toolName === "write" && fileOf(event);
      reason = file ? files.refusalToWrite(file) : undefined;
    });
    if (reason === undefined) return undefined;
    // A script may catch the refusal.
    const caller = callerOf(event);
    if (caller) held.add(caller, [reason]);
    return { block: true, reason };
  });
  pi.on("tool_result", async (event) => {
    const caller = callerOf(event);
    let noting: Promise<string | undefined> | undefined;
    guard(() => {
      const file = !event.isError && fileOf(event);
      if (!file) return;
      noting = files
        .used(event.toolName as FileUse, file)
        .then((note) => (note && caller ? `${note} The file is ${quoted(file)}.` : note));
    });
    // The tool has done its work, and must not fail for want of a note.
    const own = await noting?.catch(() => undefined);
    const notes = [...held.take(event.toolCallId), ...(own ? [own] : [])];
    if (caller) held.add(caller, notes);
    if (caller || notes.length === 0) return undefined;
    const text = describeNotes(notes, textIn(event.content));
    return text ? { content: [...event.content, { type: "text", text }] } : undefined;
  });
}
