import { fileURLToPath } from "node:url";
import type { FileUse, SharedFiles } from "../conversation/shared-files.ts";
import type { SessionParts } from "./parts.ts";
import { processWide } from "./process-wide.ts";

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

  // A hook that throws would block the tool, so each works inside `guard`.
  pi.on("tool_call", (event) => {
    let reason: string | undefined;
    guard(() => {
      const file = event.toolName === "write" && fileOf(event);
      reason = file ? files.refusalToWrite(file) : undefined;
    });
    return reason === undefined ? undefined : { block: true, reason };
  });
  pi.on("tool_result", async (event) => {
    let noting: Promise<string | undefined> | undefined;
    guard(() => {
      const file = !event.isError && fileOf(event);
      noting = file ? files.used(event.toolName as FileUse, file) : undefined;
    });
    // The tool has done its work, and must not fail for want of a note.
    const text = await noting?.catch(() => undefined);
    return text === undefined ? undefined : { content: [...event.content, { type: "text", text }] };
  });
}
