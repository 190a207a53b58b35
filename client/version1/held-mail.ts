import { readFile } from "node:fs/promises";
import { join } from "node:path";
import * as v from "valibot";
import { mailKey } from "../../protocol/messages.ts";
import type { Paths } from "../../protocol/paths.ts";

const Unread = v.looseObject({ read: v.optional(v.literal(false)) });
/** As much of the journal's lines as it takes to count. */
const Line = v.variant("type", [
  v.object({
    type: v.literal("mail"),
    from: v.object({ id: v.string() }),
    message: v.object({ id: v.string() }),
    ...Unread.entries,
  }),
  v.object({ type: v.literal("update"), from: v.string(), id: v.string(), state: v.string() }),
  v.object({
    type: v.literal("index"),
    sessions: v.array(v.string()),
    mail: v.array(v.looseTuple([v.number(), v.number(), v.string()])),
  }),
]);

/** How many unread messages the journal holds. It is for when no broker that could say is running. */
export async function countHeldMail({ dir }: Paths): Promise<number> {
  const journal = await readFile(join(dir, "journal.jsonl"), "utf8").catch(() => "");
  const unread = new Set<string>();
  for (const line of journal.split("\n").flatMap(decode)) {
    if (line.type === "mail") unread.add(mailKey(line.from.id, line.message.id));
    else if (line.type === "update") unread.delete(mailKey(line.from, line.id));
    else
      for (const row of line.mail)
        if (v.is(Unread, row[7] ?? {})) unread.add(mailKey(line.sessions[row[0]] ?? "", row[2]));
  }
  return unread.size;
}

function decode(line: string): v.InferOutput<typeof Line>[] {
  try {
    return [v.parse(Line, JSON.parse(line))];
  } catch {
    return [];
  }
}
