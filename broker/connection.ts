import type { Duplex } from "node:stream";
import { setImmediate as nextTurn } from "node:timers/promises";
import { asIntercomError, IntercomError } from "../protocol/errors.ts";
import type { FarFrame } from "../protocol/far-frames.ts";
import type { BrokerFrame } from "../protocol/frames.ts";
import { encodeFrame, FrameDecoder } from "../protocol/framing.ts";
import { LIMITS } from "../protocol/limits.ts";
import type { Session } from "../protocol/schemas/session.ts";
import { checkShape } from "../protocol/shape.ts";

/** With this much unwritten, mail and presence wait. */
const CONGESTED_BYTES = 256 * 1024;
/** With this much unwritten, what cannot wait is dropped. */
const SWAMPED_BYTES = 8 * 1024 * 1024;
/** With this much of its own replies unwritten, a client is no longer read. */
const OWED_BYTES = 1024 * 1024;
/** After this many frames a client gives the others a turn. */
const FRAMES_PER_TURN = 128;

/** Refuses an id, and says who has it. */
export class SessionHeld extends IntercomError {
  readonly holder: Pick<Session, "pid" | "cwd" | "name">;

  constructor({ id, pid, cwd, name }: Session) {
    super("E_SESSION_HELD", `The id "${id}" belongs to a connected session. Register under another.`);
    this.holder = { pid, cwd, name };
  }
}

export interface ConnectionEvents {
  /** Later frames wait for a returned promise. A failure ends the connection, which is told why. */
  frame(frame: unknown): void | Promise<void>;
  /** `flush` is to be called at the end of this turn. */
  wantsFlush(): void;
  /** The last chance to add to the write that is about to happen. */
  beforeWrite(): void;
  /** Asked before anything is written, and before the hang-up that tells a leaving client that all is stored. */
  mayWrite(): boolean;
  drain(): void;
  close(): void;
}

/** Frames over one stream, with one write a turn. A client that floods or stops reading holds up only itself. */
export class Connection {
  private readonly decoder = new FrameDecoder(LIMITS.frameBytes, checkShape);
  private outgoing: Buffer[] = [];
  private onWritten: (() => void)[] = [];
  private unwrittenBytes = 0;
  private owedBytes = 0;
  private suspended = false;
  private hasClientEnded = false;
  private closed = false;

  constructor(
    private readonly stream: Duplex,
    private readonly events: ConnectionEvents,
  ) {
    stream.on("data", (chunk: Buffer) => {
      if (this.closed) return;
      this.decoder.push(chunk);
      this.readFrames();
    });
    stream.on("end", () => {
      this.hasClientEnded = true;
      this.readFrames();
    });
    stream.on("error", () => stream.destroy());
    stream.on("close", () => this.end());
  }

  get congested(): boolean {
    return this.unwrittenBytes >= CONGESTED_BYTES;
  }

  get swamped(): boolean {
    return this.unwrittenBytes >= SWAMPED_BYTES;
  }

  /** Sends a frame that the client's own actions caused. */
  reply(frame: BrokerFrame): void {
    this.owedBytes += this.push(frame);
  }

  /** Sends a frame that the client did not ask for, and returns its size. A string is its JSON. Mind `congested` first. */
  push(frame: BrokerFrame | FarFrame | string, onWritten?: () => void): number {
    if (this.closed) return 0;
    const bytes = encodeFrame(frame);
    this.outgoing.push(bytes);
    this.flushSoon();
    if (onWritten) this.onWritten.push(onWritten);
    this.unwrittenBytes += bytes.length;
    return bytes.length;
  }

  flushSoon(): void {
    this.events.wantsFlush();
  }

  end(): void {
    if (this.closed) return;
    this.flush();
    // A write that failed has ended every connection.
    if (this.closed) return;
    this.closed = true;
    this.events.close();
    // A client that is not reading would hold the stream open for ever.
    if (this.congested) this.stream.destroy();
    else this.stream.end(() => this.stream.destroy());
  }

  private fail(cause: unknown): void {
    const { message, code } = asIntercomError(cause);
    this.reply({
      type: "error",
      error: message,
      code,
      holder: cause instanceof SessionHeld ? cause.holder : undefined,
    });
    this.end();
  }

  private readFrames(): void {
    try {
      for (let handled = 0; !this.closed && !this.suspended; handled++) {
        if (this.owedBytes > OWED_BYTES) {
          this.stream.pause();
          return;
        }
        const frame = this.decoder.next();
        if (frame === undefined) {
          if (this.hasClientEnded) this.end();
          else this.stream.resume();
          return;
        }
        const work = this.events.frame(frame);
        if (work) this.suspend(work);
        else if (handled === FRAMES_PER_TURN) this.suspend(nextTurn());
      }
    } catch (error) {
      this.fail(error);
    }
  }

  private suspend(until: Promise<void>): void {
    this.suspended = true;
    this.stream.pause();
    until.then(
      () => {
        this.suspended = false;
        this.readFrames();
      },
      (error: unknown) => this.fail(error),
    );
  }

  flush(): void {
    if (this.closed) return;
    this.events.beforeWrite();
    if (!this.events.mayWrite()) return;
    const { outgoing, onWritten } = this;
    const bytes = outgoing.length > 1 ? Buffer.concat(outgoing) : outgoing[0];
    if (!bytes || this.stream.destroyed) return;
    this.outgoing = [];
    this.onWritten = [];
    this.stream.write(bytes, (error) => {
      if (error || this.closed) return;
      for (const callback of onWritten) callback();
      const wasCongested = this.congested;
      const wasOwed = this.owedBytes > OWED_BYTES;
      this.unwrittenBytes -= bytes.length;
      this.owedBytes = Math.min(this.owedBytes, this.unwrittenBytes);
      if (wasOwed) this.readFrames();
      if (wasCongested && !this.congested) this.events.drain();
    });
  }
}
