import { isUtf8 } from "node:buffer";
import { createRequire } from "node:module";

export interface Decoded {
  text: string;
  /** The encoding that was used, if it was only a guess. */
  guessedEncoding?: string | undefined;
}

const SAMPLE_BYTES = 64 * 1024;
/** Below this, the detector's best guess is no better than the commonest code page. */
const LEAST_CONFIDENCE = 16;

/** The text of a file as people save it, in Unicode or an older code page. Undefined if it is not text. */
export function decodeText(bytes: Uint8Array): Decoded | undefined {
  const unicode = utf16Order(bytes) ?? (isUtf8(bytes) ? "utf-8" : undefined);
  if (!unicode && bytes.includes(0)) return undefined;
  const { encoding, isSure } = unicode ? { encoding: unicode, isSure: true } : detect(bytes);
  const text = decodeAs(encoding, bytes);
  return looksBinary(text) ? undefined : { text, guessedEncoding: isSure ? undefined : encoding };
}

function detect(bytes: Uint8Array): { encoding: string; isSure: boolean } {
  // The sample begins at the first line that says anything about the encoding.
  const start =
    bytes.lastIndexOf(
      0x0a,
      bytes.findIndex((byte) => byte > 0x7f),
    ) + 1;
  if (isPlainlyWestern(bytes)) return { encoding: "windows-1252", isSure: true };

  // Loaded here, since nearly all files are UTF-8.
  const chardet: typeof import("chardet") = createRequire(import.meta.url)("chardet");
  const [best, next] = chardet
    .analyse(bytes.subarray(start, start + SAMPLE_BYTES))
    .filter(
      ({ name, confidence }) => confidence >= LEAST_CONFIDENCE && !/^(UTF|ASCII)/.test(name) && fits(name, bytes),
    );
  // Only the encodings with several bytes to a character reach full confidence.
  const isSure = best?.confidence === 100 && next?.confidence !== 100;
  if (!isSure && passesForUtf8(decodeAs("utf-8", bytes))) return { encoding: "utf-8", isSure: false };
  return { encoding: new TextDecoder(best?.name ?? "windows-1252").encoding, isSure };
}

const SIGNS_OF_ANOTHER_ENCODING = {
  longRun: /\P{ASCII}{3}/u,
  wordWithNoPlainLetter: /(?<![a-z]|\P{ASCII})[\u00c0-\u00ff]+(?![a-z]|\P{ASCII})/iu,
  utf8Sequence: /[\u00c2\u00c3\u00e2]\P{ASCII}/iu,
  unassignedByte: /[\u0080-\u009f]/u,
};

/** A few accents and signs among Latin letters, all of which the Latin code pages agree on. */
function isPlainlyWestern(bytes: Uint8Array): boolean {
  const text = decodeAs("windows-1252", bytes);
  if (Object.values(SIGNS_OF_ANOTHER_ENCODING).some((sign) => sign.test(text))) return false;
  return ["windows-1250", "windows-1254"].every((other) => decodeAs(other, bytes) === text);
}

function fits(encoding: string, bytes: Uint8Array): boolean {
  try {
    new TextDecoder(encoding, { fatal: true }).decode(bytes, { stream: true });
    return true;
  } catch {
    return false;
  }
}

function decodeAs(encoding: string, bytes: Uint8Array): string {
  const decoder = new TextDecoder(encoding);
  // Streaming avoids a shortcut in some Node releases that reads Windows-1252 as Latin-1.
  return decoder.decode(bytes, { stream: true }) + decoder.decode();
}

/** A log cut in the middle of a character is still UTF-8. Text in a code page almost never holds a valid sequence. */
function passesForUtf8(decoded: string): boolean {
  const beyondAscii = decoded.replace(/\p{ASCII}+/gu, "");
  const valid = beyondAscii.replaceAll("\ufffd", "").length;
  return 2 * valid >= beyondAscii.length;
}

function utf16Order(bytes: Uint8Array): "utf-16le" | "utf-16be" | undefined {
  if (bytes[0] === 0xff && bytes[1] === 0xfe) return "utf-16le";
  if (bytes[0] === 0xfe && bytes[1] === 0xff) return "utf-16be";

  // With no byte-order mark, mostly Latin text shows itself by a zero in every other byte.
  const sample = bytes.subarray(0, 1024);
  const zeroShare = (parity: number): number =>
    sample.filter((byte, index) => byte === 0 && index % 2 === parity).length / (sample.length / 2);
  const [even, odd] = [zeroShare(0), zeroShare(1)];
  if (odd > 0.5 && even < 0.1) return "utf-16le";
  return even > 0.5 && odd < 0.1 ? "utf-16be" : undefined;
}

/** Control characters, other than those that a captured terminal log holds. */
// biome-ignore lint/suspicious/noControlCharactersInRegex: finding them is the point
const ODD_CONTROLS = /[^\P{Cc}\x07-\r\x1b]/gu;

function looksBinary(text: string): boolean {
  const sample = text.slice(0, 8192);
  return text.includes("\0") || (sample.match(ODD_CONTROLS)?.length ?? 0) > Math.max(1, sample.length / 50);
}
