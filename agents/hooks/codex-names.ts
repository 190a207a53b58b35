// Codex writes the names that its user gives, and its own titles, to one file, and marks neither kind.
import { resolve } from "node:path";
import * as v from "valibot";
import { TranscriptFile } from "../transcript-file.ts";

const Entry = v.object({ thread_name: v.string(), updated_at: v.string() });
const FIRST_TURN = /^\{"timestamp":"([^"]+)".*"type":"task_started"/m;
/** How long a model may take to write a title. */
const TITLE_MS = 60_000;
/** A title is a sentence, or begins with a capital. */
const NO_TITLE = /^[a-z\d][\w.-]*$/;

/**
 * Codex titles only a conversation that has no name at its first prompt: at once with the start of that prompt, and soon
 * after in its model's words. Every other entry is its user's. The result is given each new piece of the transcript.
 */
export function codexNames(id: string, transcript: string): (lines: string) => string | undefined {
  const entries: { name: string; at: number }[] = [];
  const index = new TranscriptFile(resolve(transcript, "../../../../../session_index.jsonl"), (lines) => {
    for (const line of lines.split("\n").filter((each) => each.includes(id))) {
      const entry = v.parse(Entry, JSON.parse(line));
      entries.push({ name: entry.thread_name, at: Date.parse(entry.updated_at) });
    }
  });
  let firstTurnAt = Date.now();
  return (lines) => {
    firstTurnAt = Math.min(firstTurnAt, Date.parse(FIRST_TURN.exec(lines)?.[1] ?? "") || firstTurnAt);
    index.catchUp();
    const [first, second, third] = entries;
    const isSecondATitle = !first || !second || (second.at - first.at < TITLE_MS && !NO_TITLE.test(second.name));
    const isNamed = (first && first.at < firstTurnAt) || third || !isSecondATitle;
    return isNamed ? entries.at(-1)?.name : undefined;
  };
}
