/// <reference lib="es2024.string" />
// Keeps characters whole. Half of a surrogate pair is written to JSON as an escape that `jq` and model providers refuse.
// A length here counts as `String.length` does.

/** No real character is longer. A longer run of marks is cut between code points. */
const LONGEST_CHARACTER = 64;
let segmenter: Intl.Segmenter | undefined;

/** As much of the start of `text` as fits in `length`. */
export function startOf(text: string, length: number): string {
  return text.length > length ? copyOf(text.slice(0, characterAt(text, length).start)) : text;
}

/** As much of the end of `text` as fits in `length`. */
export function endOf(text: string, length: number): string {
  return text.length > length ? copyOf(text.slice(characterAt(text, text.length - length - 1).end)) : text;
}

/** A slice keeps the whole of its source in memory. A copy does not. */
export function copyOf(text: string): string {
  return structuredClone(text);
}

/** Each lone half of a surrogate pair becomes U+FFFD. */
export function wellFormed(text: string): string {
  return text.toWellFormed();
}

/** The same for every string in a JSON value. One that needs no change is returned as it is. */
export function wellFormedValue<T>(value: T): T {
  const json: string | undefined = JSON.stringify(value);
  if (!json?.includes("\\ud")) return value;
  return JSON.parse(json.replace(/\\\\|\\ud[89a-f]../g, (found) => (found === "\\\\" ? found : "\ufffd")));
}

/** The bounds of what a reader sees as one character, such as a flag, or a letter with its accent. */
function characterAt(text: string, index: number): { start: number; end: number } {
  // Plain text is spared the loading of Unicode's tables.
  if (/^[\0-\u02ff]*$/.test(text.slice(index, index + 2))) return { start: index, end: index + 1 };
  segmenter ??= new Intl.Segmenter();
  const found = segmenter.segment(text.slice(0, index + 2 * LONGEST_CHARACTER)).containing(index);
  if (found && found.segment.length <= LONGEST_CHARACTER)
    return { start: found.index, end: found.index + found.segment.length };
  const isPairAt = (at: number): boolean => (text.codePointAt(at) ?? 0) > 0xffff;
  const start = isPairAt(index - 1) ? index - 1 : index;
  return { start, end: start + (isPairAt(start) ? 2 : 1) };
}
