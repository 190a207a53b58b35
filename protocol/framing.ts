import type { Duplex } from "node:stream";
import { IntercomError } from "./errors.ts";

export const HEADER_BYTES = 4;
const LONGEST_HANDSHAKE_BYTES = 16 * 1024;

/** A 4-byte big-endian length, then that many bytes of UTF-8 JSON. A string is taken to be that JSON already. */
export function encodeFrame(frame: object | string): Buffer {
  const json = typeof frame === "string" ? frame : JSON.stringify(frame);
  const bytes = Buffer.allocUnsafe(HEADER_BYTES + Buffer.byteLength(json));
  bytes.writeUInt32BE(bytes.write(json, HEADER_BYTES));
  return bytes;
}

export function payloadBytes(frame: Buffer): number {
  return frame.length - HEADER_BYTES;
}

/** Reads exactly one short frame, for a handshake. Rejects if the stream ends, or is silent for `ms`. */
export function readFrame(stream: Duplex, ms: number): Promise<unknown> {
  return new Promise((resolve, reject) => {
    const decoder = new FrameDecoder(LONGEST_HANDSHAKE_BYTES);
    const finish = (error?: unknown, frame?: unknown): void => {
      clearTimeout(timer);
      stream.off("readable", read).off("close", closed);
      if (error) reject(error);
      else resolve(frame);
    };
    const read = (): void => {
      try {
        // A byte at a time, so that whatever follows the frame stays in the stream.
        for (let byte = stream.read(1); byte; byte = stream.read(1)) {
          decoder.push(byte);
          const frame = decoder.next();
          if (frame === undefined) continue;
          finish(undefined, frame);
          return;
        }
      } catch (error) {
        finish(error);
      }
    };
    const closed = (): void => finish(new IntercomError("E_PROTOCOL", "The other side hung up."));
    const timer = setTimeout(() => finish(new IntercomError("E_TIMEOUT", "The other side does not answer.")), ms);
    stream.on("readable", read).on("close", closed);
  });
}

/** Turns chunks, split anywhere, back into frames. Memory is taken only for bytes that have arrived. */
export class FrameDecoder {
  private chunks: Buffer[] = [];
  private buffered = 0;

  /** `check` is given each frame's text before it is parsed, and may throw. */
  constructor(
    private readonly maxBytes: number,
    private readonly check?: (json: string) => void,
  ) {}

  push(chunk: Buffer): void {
    this.chunks.push(chunk);
    this.buffered += chunk.length;
  }

  /** The next whole frame, or undefined. After an `E_PROTOCOL` the stream cannot be read further. */
  next(): unknown {
    const bytes = this.nextBytes();
    if (!bytes) return undefined;
    const json = bytes.toString("utf8", HEADER_BYTES);
    this.check?.(json);
    try {
      return JSON.parse(json);
    } catch (cause) {
      throw new IntercomError("E_PROTOCOL", "A frame is not valid JSON.", { cause });
    }
  }

  /** As `next`, but unparsed and with its header, for passing on. */
  nextBytes(): Buffer | undefined {
    if (this.buffered < HEADER_BYTES) return undefined;
    const length = this.head(HEADER_BYTES).readUInt32BE();
    if (length > this.maxBytes) {
      throw new IntercomError("E_PROTOCOL", `A frame of ${length} bytes is too large; the limit is ${this.maxBytes}.`);
    }
    const end = HEADER_BYTES + length;
    if (this.buffered < end) return undefined;

    const head = this.head(end);
    if (head.length === end) this.chunks.shift();
    else this.chunks[0] = head.subarray(end);
    this.buffered -= end;
    return head.subarray(0, end);
  }

  /** The first chunk, joined with the others only if it is shorter than `bytes`. */
  private head(bytes: number): Buffer {
    const first = this.chunks[0];
    if (first && first.length >= bytes) return first;
    const joined = Buffer.concat(this.chunks, this.buffered);
    this.chunks = [joined];
    return joined;
  }
}
