import type { Markers } from "../markers.ts";

/** Reads Gemini CLI's transcript. That takes back an interrupted turn by naming its entries, and a failed one by its first. */
export function geminiReader(markers: Markers): (lines: string) => void {
  /** In the order of the transcript. */
  const marksByEntry = new Map<string, string[]>();
  const remove = (ids: unknown[]): void => {
    const marks = ids.flatMap((id) => marksByEntry.get(String(id)) ?? []);
    for (const id of ids) marksByEntry.delete(String(id));
    const kept = new Set([...marksByEntry.values()].flat());
    markers.forget(marks.filter((mark) => !kept.has(mark)));
  };
  const visit = (value: unknown): void => {
    if (typeof value !== "object" || value === null) return;
    if ("id" in value) {
      const marks = markers.read(JSON.stringify(value));
      if (marks.length > 0) marksByEntry.set(String(value.id), marks);
      return;
    }
    for (const inner of Object.values(value)) visit(inner);
    if ("removeIds" in value && Array.isArray(value.removeIds)) remove(value.removeIds);
  };
  return (lines) => {
    for (const line of lines.split("\n")) {
      const [, kind, id = ""] = /^\{"(id|\$rewindTo)":"([^"]+)"/.exec(line) ?? [];
      if (kind === "id" && !marksByEntry.has(id)) marksByEntry.set(id, []);
      if (kind === "$rewindTo" && marksByEntry.has(id)) {
        const ids = [...marksByEntry.keys()];
        remove(ids.slice(ids.indexOf(id)));
      }
      if (/intercom receipt|"removeIds"/.test(line)) visit(JSON.parse(line));
    }
  };
}
