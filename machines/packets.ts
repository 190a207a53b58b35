import * as v from "valibot";
import { HEADER_BYTES } from "../protocol/framing.ts";
import { fromJson } from "../protocol/parse.ts";
import { Count } from "../protocol/schemas/fields.ts";

export const MOST_HEADER_BYTES = 512;

/** Each side says something at every beat. Silence is counted in beats, so that a sleeping laptop's does not count. */
export const PULSE = { everyMs: 5000, mostMissed: 3 };

export const BootId = v.pipe(v.string(), v.maxLength(40));

/**
 * An *epoch* is all that one side says after it has begun afresh. Its packets are counted from 0. On the wire, an epoch's
 * number is `run`, and a boot id is `life`.
 */
const Header = v.object({
  life: BootId,
  run: Count,
  /** The boot id that the epoch was begun for, if the other side was there. */
  to: v.optional(BootId),
  /** Left out of a packet that only acknowledges. */
  index: v.optional(Count),
  /** The body is one part of a frame that is too long for a packet. */
  part: v.optional(v.picklist(["first", "middle", "last"])),
  /** How far the other side's epoch has come with nothing missing. Without `index`, something is. */
  got: v.optional(v.object({ life: BootId, run: Count, index: v.optional(Count), heldMs: v.number() })),
});
export type Header = v.InferOutput<typeof Header>;

/** A line of JSON, then frames as the broker wrote them. */
export function encodePacket(header: Header, body: Buffer[]): Buffer {
  return Buffer.concat([Buffer.from(`${JSON.stringify(header)}\n`), ...body]);
}

/** Undefined for anything that is not a packet. */
export function decodePacket(packet: Buffer): { header: Header; body: Buffer } | undefined {
  const end = packet.subarray(0, MOST_HEADER_BYTES).indexOf("\n");
  const header = fromJson(Header, packet.toString("utf8", 0, end));
  return header && { header, body: packet.subarray(end + 1) };
}

export function isWholeFrames(bytes: Buffer): boolean {
  let position = 0;
  while (position + HEADER_BYTES <= bytes.length) position += HEADER_BYTES + bytes.readUInt32BE(position);
  return position === bytes.length;
}

/** Takes the body of the next packet from the front of `frames`. `isContinued`: the first of them has been begun. */
export function takeBody(
  frames: Buffer[],
  mostBytes: number,
  isContinued: boolean,
): { body: Buffer[]; part: Header["part"] } {
  const [first = Buffer.alloc(0)] = frames;
  if (first.length > mostBytes) {
    frames[0] = first.subarray(mostBytes);
    return { body: [first.subarray(0, mostBytes)], part: isContinued ? "middle" : "first" };
  }
  if (isContinued) return { body: frames.splice(0, 1), part: "last" };
  let bytes = 0;
  const fitting = frames.findIndex(({ length }) => {
    bytes += length;
    return bytes > mostBytes;
  });
  return { body: frames.splice(0, fitting === -1 ? frames.length : fitting), part: undefined };
}
