import { IntercomError } from "./errors.ts";

const HEADER_BYTES = 4;

/** A 4-byte big-endian length, then that many bytes of UTF-8 JSON. */
export function encodeFrame(frame: object): Buffer {
  const json = JSON.stringify(frame);
  const length = Buffer.byteLength(json);
  const bytes = Buffer.allocUnsafe(HEADER_BYTES + length);
  bytes.writeUInt32BE(length);
  bytes.write(json, HEADER_BYTES);
  return bytes;
}

export function payloadBytes(frame: Buffer): number {
  return frame.length - HEADER_BYTES;
}

/** Turns chunks, split anywhere, back into frames. Memory is taken only for bytes that have arrived. */
export class FrameDecoder {
  private chunks: Buffer[] = [];
  private buffered = 0;

  constructor(private readonly maxBytes: number) {}

  push(chunk: Buffer): void {
    this.chunks.push(chunk);
    this.buffered += chunk.length;
  }

  /** The next whole frame, or undefined. After an `E_PROTOCOL` the stream cannot be read further. */
  next(): unknown {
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
    try {
      return JSON.parse(head.toString("utf8", HEADER_BYTES, end));
    } catch (cause) {
      throw new IntercomError("E_PROTOCOL", "A frame is not valid JSON.", { cause });
    }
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
