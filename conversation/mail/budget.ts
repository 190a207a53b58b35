import { mkdirSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { messageOf } from "../../protocol/errors.ts";
import { LIMITS } from "../../protocol/limits.ts";
import { endOf, startOf } from "../../util/characters.ts";

const CUT_MARK = "\n[…the middle is left out]\n";
/** Room for the line that points to the file. */
const POINTER: Size = { bytes: 1024, lines: 4 };
/** A passage that cannot be given this much is left to the file altogether. */
const LEAST_SHARE: Size = { bytes: 200, lines: 4 };

/** Text for the model. Only `body` is ever cut, so the frame around a peer's words stays whole. */
export interface Passage {
  before: string;
  body: string;
  after: string;
  /** What `body` was joined from, with blank lines between: a text and its attachments. Each is cut by itself. */
  parts?: string[] | undefined;
  /** `body` is a peer's, and needs a fence around it. */
  isPeerText?: boolean;
  /** A person at the other session typed it. */
  isByHand?: boolean | undefined;
}

interface Size {
  bytes: number;
  lines: number;
}

function sizeOf(text: string): Size {
  return { bytes: Buffer.byteLength(text), lines: text.split("\n").length };
}

function joinPassages(passages: Passage[]): string {
  return passages.map(({ before, body, after }) => before + body + after).join("\n\n");
}

/**
 * Joins passages within what the model may be given at once. Beyond that, the whole is saved in `overflowDir` and
 * each passage gets an even share, so that one huge message does not hide the short ones behind it.
 */
export function fitForModel(
  passages: Passage[],
  overflowDir: string,
  trailer = "",
  mostBytes: number = LIMITS.modelBytes,
): string {
  const whole = joinPassages(passages) + trailer;
  const { bytes, lines } = sizeOf(whole);
  if (bytes <= mostBytes && lines <= LIMITS.modelLines) return whole;

  const reserved = sizeOf(trailer);
  const room = {
    bytes: mostBytes - POINTER.bytes - reserved.bytes,
    lines: LIMITS.modelLines - POINTER.lines - reserved.lines,
  };
  const shown = admit(passages, room);
  const share = shareOf(
    room,
    shown.map(({ body }) => body),
  );
  const omitted = passages.length - shown.length;
  const what = omitted > 0 ? `${omitted} more messages did not fit.` : "This was cut to fit.";
  const cut = shown.map((passage) => ({ ...passage, body: cutBody(passage, share) }));
  return `${joinPassages(cut)}${trailer}\n\n[${what} ${save(whole, overflowDir)}]`;
}

/** The leading passages whose frames fit, with a least share of body each. Takes their frames out of `room`. */
function admit(passages: Passage[], room: Size): Passage[] {
  const promised = { bytes: 0, lines: 0 };
  for (const [index, { before, body, after }] of passages.entries()) {
    const frame = sizeOf(`${before}${CUT_MARK}${after}\n\n`);
    const { bytes, lines } = sizeOf(body);
    promised.bytes += Math.min(bytes, LEAST_SHARE.bytes);
    promised.lines += Math.min(lines, LEAST_SHARE.lines);
    if (frame.bytes + promised.bytes > room.bytes || frame.lines + promised.lines > room.lines) {
      return passages.slice(0, index);
    }
    room.bytes -= frame.bytes;
    room.lines -= frame.lines;
  }
  return passages;
}

function shareOf(room: Size, texts: string[]): Size {
  const sizes = texts.map(sizeOf);
  const along = (measure: keyof Size): number =>
    evenShare(
      room[measure],
      sizes.map((size) => size[measure]),
    );
  return { bytes: along("bytes"), lines: along("lines") };
}

/** The largest cap under which all `needs` together fit in `total`. */
function evenShare(total: number, needs: number[]): number {
  let left = total;
  for (const [index, need] of needs.toSorted((a, b) => a - b).entries()) {
    const share = Math.floor(left / (needs.length - index));
    if (need > share) return share;
    left -= need;
  }
  return total;
}

/** Within `room`, and one mark. */
function cutBody({ body, parts = [body] }: Passage, room: Size): string {
  if (fits(body, room)) return body;
  const marks = sizeOf(`${CUT_MARK}\n\n`.repeat(parts.length - 1));
  const share = shareOf({ bytes: room.bytes - marks.bytes, lines: room.lines - (marks.lines - 1) }, parts);
  if (share.bytes < LEAST_SHARE.bytes || share.lines < LEAST_SHARE.lines) return bothEnds(body, room);
  return parts.map((part) => (fits(part, share) ? part : bothEnds(part, share))).join("\n\n");
}

function fits(text: string, room: Size): boolean {
  const { bytes, lines } = sizeOf(text);
  return bytes <= room.bytes && lines <= room.lines;
}

/** A text says at its start what it is, and a log says at its end what went wrong. */
function bothEnds(text: string, room: Size): string {
  const [bytes, lines] = [Math.floor(room.bytes / 2), Math.max(1, Math.floor(room.lines / 2))];
  const unitsThatFit = (part: string): number => new TextEncoder().encodeInto(part, new Uint8Array(bytes)).read;
  const backwards = [...text.slice(-bytes - 1)].reverse().join("");
  const start = text.slice(0, unitsThatFit(text)).split("\n", lines).join("\n");
  const end = backwards.slice(0, unitsThatFit(backwards)).split("\n", lines).join("\n");
  return startOf(text, start.length) + CUT_MARK + endOf(text, end.length);
}

function save(text: string, dir: string): string {
  try {
    mkdirSync(dir, { recursive: true, mode: 0o700 });
    const path = join(dir, `${crypto.randomUUID()}.md`);
    writeFileSync(path, text, { mode: 0o600, flag: "wx" });
    return `Read all of it in ${path} `;
  } catch (error) {
    return `The rest could not be saved (${messageOf(error)}); ask the sender for what is missing.`;
  }
}
