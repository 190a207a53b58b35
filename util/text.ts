import { stripVTControlCharacters } from "node:util";
import { copyOf, startOf } from "./characters.ts";
import { folded } from "./folded.ts";

const LINE_BREAKS = /\r\n?|[\u0085\u2028\u2029]/g;
/** Control characters other than tab and line feed, direction controls, and halves of a surrogate pair. */
const UNSAFE = /[^\P{Cc}\t\n]|[\u061c\u200e\u200f\u202a-\u202e\u2066-\u2069]|\p{Cs}/gu;

/** Text that cannot act on a terminal. Line feeds and tabs are kept. */
export function inertText(text: string): string {
  return stripVTControlCharacters(text).replace(LINE_BREAKS, "\n").replace(UNSAFE, "");
}

/** Inert text on one line of at most `maxChars` characters. */
export function oneLine(text: string, maxChars = Number.POSITIVE_INFINITY): string {
  // Cutting first keeps the preview of a huge message cheap.
  const head = text.length > maxChars * 4 ? copyOf(startOf(text.trimStart(), maxChars * 4)) : text;
  const line = inertText(head)
    .replace(/[\t\n]+/g, " ")
    .trim();
  if (line.length <= maxChars) return line;
  const characters = [...line];
  return characters.length <= maxChars ? line : clip(line, characters.slice(0, maxChars - 1).join("").length);
}

/** The start of `text`, otherwise as it is. */
export function clip(text: string, length: number): string {
  return text.length > length ? `${startOf(text, length)}…` : text;
}

export function preview(text: string): string {
  return oneLine(text, 80);
}

export function formatDuration(ms: number): string {
  const seconds = Math.max(0, Math.round(ms / 1000));
  if (seconds < 60) return `${seconds}s`;
  if (seconds < 3600) return `${Math.floor(seconds / 60)}m`;
  return seconds < 86_400 ? `${Math.floor(seconds / 3600)}h` : `${Math.floor(seconds / 86_400)}d`;
}

/** As `formatDuration`, but exact below a second, as a timeout must be. */
export function formatSpan(ms: number): string {
  return ms < 1000 ? `${ms} ms` : formatDuration(ms);
}

export function formatBytes(bytes: number): string {
  if (bytes < 1024) return `${bytes} B`;
  const [size, unit] = bytes < 1024 ** 2 ? [bytes / 1024, "KiB"] : [bytes / 1024 ** 2, "MiB"];
  return `${Number(size.toFixed(1))} ${unit}`;
}

/** Quoted for a POSIX shell. */
export function shellQuoted(word: string): string {
  return `'${word.replaceAll("'", "'\\''")}'`;
}

export function count(amount: number, noun: string): string {
  return `${amount} ${noun}${amount === 1 ? "" : "s"}`;
}

/** The candidate that `word` is most likely a misspelling of, if any is near enough. */
export function closest(word: string, candidates: Iterable<string>): string | undefined {
  const wanted = folded(word);
  let best: string | undefined;
  let bestDistance = Math.max(2, wanted.length / 2) + 1;
  for (const candidate of candidates) {
    const lower = folded(candidate);
    const distance = Math.min(lower.includes(wanted) ? 2 : bestDistance, editDistance(wanted, lower));
    if (distance < bestDistance) [best, bestDistance] = [candidate, distance];
  }
  return best;
}

export function editDistance(a: string, b: string): number {
  const row = Array.from({ length: b.length + 1 }, (_, index) => index);
  for (let i = 0; i < a.length; i++) {
    let diagonal = i;
    let left = i + 1;
    for (let j = 0; j < b.length; j++) {
      const above = row[j + 1] ?? 0;
      left = Math.min(above + 1, left + 1, diagonal + (a[i] === b[j] ? 0 : 1));
      diagonal = above;
      row[j + 1] = left;
    }
  }
  return row[b.length] ?? 0;
}

export function ageOf(time: number): string {
  return formatDuration(Date.now() - time);
}

/** The text in the content of a model's message or a tool's result. */
export function textIn(parts: { type: string; text?: string | undefined }[]): string {
  return parts.flatMap(({ text }) => text ?? []).join("\n");
}
