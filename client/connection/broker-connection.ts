import type { Socket } from "node:net";
import type { Duplex } from "node:stream";
import * as v from "valibot";
import { IntercomError } from "../../protocol/errors.ts";
import { BROKER_FRAMES, type BrokerFrames, type ClientFrame } from "../../protocol/frames.ts";
import { encodeFrame, FrameDecoder } from "../../protocol/framing.ts";
import { LIMITS } from "../../protocol/limits.ts";
import { oncePerTurn } from "../../util/once-per-turn.ts";

const HANDSHAKE_MS = 10_000;
const HANG_UP_MS = 1000;
/** A hang-up is most often a broker being replaced, so it is retried sooner than a failure with a lasting cause. */
const BACK_OFF_MS = { first: 20, afterHangUps: 500, afterFailures: 10_000 };

export interface ConnectionOptions {
  dial(signal: AbortSignal): Promise<Duplex & Partial<Pick<Socket, "unref">>>;
  keepAlive: boolean;
  /** The error for a broker that says nothing. */
  silence(): IntercomError;
  hello(): ClientFrame;
  up(frame: BrokerFrames["registered"]): void;
  frame(frame: unknown): void;
  /** The connection has ended or could not be made. `error` is given when trying again is unlikely to help soon. */
  down(error: IntercomError | undefined): void;
  /** Frames to add to the write that is about to happen. */
  beforeWrite(): ClientFrame | undefined;
}

/** One registered connection to the broker, made again with back-off whenever it is lost. */
export class BrokerConnection {
  private readonly closing = new AbortController();
  private stream: Duplex | undefined;
  isRegistered = false;
  private outgoing: Buffer[] = [];
  private endBackOff: (() => void) | undefined;

  constructor(private readonly options: ConnectionOptions) {}

  async run(): Promise<void> {
    const { signal } = this.closing;
    for (let attempts = 0; !signal.aborted; attempts++) {
      let failure: IntercomError | undefined;
      try {
        await this.serve(await this.options.dial(signal));
        attempts = 0;
      } catch (error) {
        if (error instanceof IntercomError) failure = error;
      }
      if (signal.aborted) return;
      this.options.down(failure);
      await this.backOff(attempts, failure ? BACK_OFF_MS.afterFailures : BACK_OFF_MS.afterHangUps);
    }
  }

  /** Cuts a back-off short, because someone is waiting. */
  retryNow(): void {
    this.endBackOff?.();
  }

  /** Frames are written together at the end of the turn. While the connection is down they are dropped. */
  write(frame: ClientFrame | Buffer): void {
    if (!this.isRegistered) return;
    this.outgoing.push(Buffer.isBuffer(frame) ? frame : encodeFrame(frame));
    this.scheduleWrite();
  }

  readonly scheduleWrite = oncePerTurn(() => this.flush());

  async close(farewell: ClientFrame): Promise<void> {
    this.closing.abort();
    this.retryNow();
    await this.hangUp(farewell);
  }

  /** Says `farewell` and waits, briefly, for the broker to hang up. Unless the connection is closed, it then dials again. */
  async hangUp(farewell: ClientFrame): Promise<void> {
    const { stream } = this;
    if (!stream) return;
    this.flush();
    const timer = setTimeout(() => stream.destroy(), HANG_UP_MS);
    if (stream.writable) stream.end(encodeFrame(farewell));
    await new Promise((resolve) => stream.once("close", resolve));
    clearTimeout(timer);
  }

  private flush(): void {
    if (!this.isRegistered) return;
    const first = this.options.beforeWrite();
    const frames = first ? [encodeFrame(first), ...this.outgoing] : this.outgoing;
    this.outgoing = [];
    if (frames.length > 0 && this.stream?.writable) this.stream.write(Buffer.concat(frames));
  }

  /** Resolves when a registered connection ends, and rejects if it ends sooner. */
  private serve(stream: Awaited<ReturnType<ConnectionOptions["dial"]>>): Promise<void> {
    if (this.closing.signal.aborted) {
      stream.destroy();
      return Promise.resolve();
    }
    // A delivery adds the sender's details to a frame that may itself have been at the limit.
    const decoder = new FrameDecoder(2 * LIMITS.frameBytes);
    let refusal: Error = new Error("The broker hung up.");
    const refuse = (error: Error): void => {
      refusal = error;
      stream.destroy();
    };
    const handshake = setTimeout(() => refuse(this.options.silence()), HANDSHAKE_MS).unref();

    stream.on("data", (chunk: Buffer) => {
      decoder.push(chunk);
      try {
        for (let frame = decoder.next(); frame !== undefined; frame = decoder.next()) {
          if (this.isRegistered) this.options.frame(frame);
          else if (v.is(BROKER_FRAMES.error, frame)) refuse(new IntercomError(frame.code ?? "E_PROTOCOL", frame.error));
          else if (v.is(BROKER_FRAMES.registered, frame)) {
            clearTimeout(handshake);
            this.isRegistered = true;
            this.options.up(frame);
          }
        }
      } catch (cause) {
        refuse(new IntercomError("E_PROTOCOL", "The socket is served by something that is not a broker.", { cause }));
      }
    });
    stream.on("error", () => stream.destroy());
    stream.on("end", () => stream.destroy());
    if (!this.options.keepAlive) stream.unref?.();
    this.stream = stream;
    stream.resume().write(encodeFrame(this.options.hello()));

    return new Promise((resolve, reject) => {
      stream.once("close", () => {
        clearTimeout(handshake);
        if (this.isRegistered) resolve();
        else reject(refusal);
        this.isRegistered = false;
        this.stream = undefined;
        this.outgoing = [];
      });
    });
  }

  private backOff(attempts: number, longestMs: number): Promise<void> {
    const ms = Math.min(longestMs, BACK_OFF_MS.first * 2 ** attempts) * (0.5 + Math.random() / 2);
    return new Promise((resolve) => {
      const timer = setTimeout(resolve, ms);
      if (!this.options.keepAlive) timer.unref();
      this.endBackOff = () => {
        clearTimeout(timer);
        resolve();
      };
    });
  }
}
