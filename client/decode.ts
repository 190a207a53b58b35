import { isUtf8 } from "node:buffer";

/** The text of a file as people save it: UTF-8, UTF-16 or Windows-1252. Undefined if it is not text. */
export function decodeText(bytes: Uint8Array): string | undefined {
  const utf16 = utf16Order(bytes);
  let text = decodeAs(utf16 ?? "utf-8", bytes);
  if (!utf16 && !isUtf8(bytes) && !passesForUtf8(text)) text = decodeAs("windows-1252", bytes);
  return looksBinary(text) ? undefined : text;
}

function decodeAs(encoding: string, bytes: Uint8Array): string {
  const decoder = new TextDecoder(encoding);
  // Streaming avoids a shortcut in some Node releases that reads Windows-1252 as Latin-1.
  return decoder.decode(bytes, { stream: true }) + decoder.decode();
}

/** A log cut in the middle of a character is still UTF-8. Windows-1252 text almost never holds a valid sequence. */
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
