import { promises } from "node:fs";
import { errnoOf } from "../../protocol/errors.ts";
import { blocksBackward } from "./lines.ts";
import { CHECKPOINT, decodeRecord, type JournalRecord } from "./records.ts";

const END_OF_CARRIED = `\n${CHECKPOINT}\n`;

/** Matches a line that each of these matches. The first is searched for, so it should be the rarest. */
export type Pattern = [RegExp, ...RegExp[]];

/**
 * A segment's own records, newest first, whose bytes match one of `patterns`. Parsing is most of the cost of a search,
 * so no other line is parsed. The file is the first of `paths` that exists; one that has been pruned has no records.
 */
export async function* recordsBackward(paths: string[], patterns: Pattern[]): AsyncGenerator<JournalRecord> {
  const [path, ...others] = paths;
  if (path === undefined) return;
  const file = await promises.open(path).catch((error: unknown) => {
    if (errnoOf(error) !== "ENOENT") throw error;
  });
  if (!file) return yield* recordsBackward(others, patterns);
  try {
    for await (const block of blocksBackward(file, (await file.stat()).size)) {
      // One character for each byte, so that a position in the text is one in the block.
      const text = block.toString("latin1");
      const checkpoint =
        `\n${text.slice(0, END_OF_CARRIED.length - 1)}` === END_OF_CARRIED ? 0 : text.indexOf(END_OF_CARRIED);
      yield* matchesIn(block, text, checkpoint + 1, patterns);
      if (checkpoint !== -1) return;
    }
  } finally {
    await file.close();
  }
}

function* matchesIn(block: Buffer, text: string, from: number, patterns: Pattern[]): Generator<JournalRecord> {
  let starts: number[] = [];
  for (let [searched, before] = [0, text.length]; ; ) {
    // The caller may have added a pattern on seeing the last record.
    if (searched < patterns.length) {
      const found = patterns.slice(searched).flatMap((pattern) => linesMatching(text, from, before, pattern));
      starts = [...new Set([...starts, ...found])].sort((a, b) => a - b);
      searched = patterns.length;
    }
    const start = starts.pop();
    if (start === undefined) return;
    before = start;
    const record = decodeRecord(block.subarray(start, endOfLine(text, start)));
    if (record && record.type !== "index") yield record;
  }
}

function linesMatching(text: string, from: number, before: number, [first, ...others]: Pattern): number[] {
  const starts: number[] = [];
  const search = new RegExp(first, `${first.flags}g`);
  search.lastIndex = from;
  for (let match = search.exec(text); match && match.index < before; match = search.exec(text)) {
    const [start, end] = [text.lastIndexOf("\n", match.index) + 1, endOfLine(text, match.index)];
    if (others.every((other) => other.test(text.slice(start, end)))) starts.push(start);
    search.lastIndex = end + 1;
  }
  return starts;
}

function endOfLine(text: string, position: number): number {
  const end = text.indexOf("\n", position);
  return end === -1 ? text.length : end;
}

/** A pattern for `text` as it stands inside a JSON string in the journal. A loose one ignores case, and how letters are composed. */
export function patternFor(text: string, isLoose = false): Pattern {
  const bytesOf = (part: string): string =>
    [...Buffer.from(JSON.stringify(part).slice(1, -1))]
      .map((byte) => `\\x${byte.toString(16).padStart(2, "0")}`)
      .join("");
  const spellings = (character: string): string => {
    if (character <= "\x7f") return bytesOf(character);
    const lower = character.toLowerCase();
    const cases = [character, lower, lower.toUpperCase()];
    return `(?:${[...new Set([...cases, ...cases.map((each) => each.normalize("NFD"))])].map(bytesOf).join("|")})`;
  };
  if (!isLoose) return [new RegExp(bytesOf(text))];
  const forms = [...new Set([text, text.normalize("NFC")])];
  return [new RegExp(forms.map((form) => [...form].map(spellings).join("")).join("|"), "i")];
}
