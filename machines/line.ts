import type { Duplex } from "node:stream";
import type { FarFrame } from "../protocol/far-frames.ts";
import { encodeFrame, FrameDecoder, HEADER_BYTES } from "../protocol/framing.ts";
import { LIMITS } from "../protocol/limits.ts";
import { Incoming } from "./incoming.ts";
import { decodePacket, encodePacket, type Header, MOST_HEADER_BYTES, takeBody } from "./packets.ts";

/**
 * How much may be unconfirmed. It grows while confirmations are quick, and shrinks when they are not, so that on a slow
 * connection the carrier's own pings do not wait behind megabytes.
 */
const WINDOW = { leastBytes: 32 * 1024, mostBytes: 4 * 1024 * 1024, quickMs: 700 };
const MOST_PACKET_BYTES = 128 * 1024;
/** A confirmation waits this long for a packet to go with. */
const CONFIRM_MS = 20;
/**
 * With no confirmation for `firstMs`, the run is taken as broken. Each further wait is about twice as long, in case the
 * connection is only slow. After `inAllMs` the carrier is taken as broken.
 */
const PATIENCE = { firstMs: 2000, inAllMs: 30_000 };
const REPORT_MS = 2000;

/** Takes packets to one other machine. */
export interface Carrier {
  readonly mostBytes: number;
  /** Whether a packet can go missing although the carrier stays up. */
  readonly mayLose: boolean;
  /** Packets leave in the order of the calls. Rejects if this one may not have. */
  send(packet: Buffer): Promise<void>;
}

export interface LineOptions {
  /** A connection that the broker has accepted for this machine. */
  broker: Duplex;
  carrier: Carrier;
  life: string;
  onUp(): void;
  /** The line is of no more use. */
  onFailure(error: Error): void;
}

/**
 * Joins the broker to another machine's over any carrier, and confirms each packet end to end. It keeps no copies: when
 * something may be missing it has the broker begin again, from its journal.
 */
export class Line {
  private readonly decoder = new FrameDecoder(2 * LIMITS.frameBytes);
  private readonly incoming = new Incoming();
  private farLife: string | undefined;
  private run = 0;
  /** The broker's frames belong to the last run until it has echoed this. */
  private echo: Buffer | undefined;
  private frames: Buffer[] = [];
  private isMidFrame = false;
  private nextIndex = 0;
  private readonly unconfirmed = new Map<number, { bytes: number; sentAt: number }>();
  private unconfirmedBytes = 0;
  private windowBytes = WINDOW.leastBytes;
  private delayMs: number | undefined;
  private reportedAt: number | undefined;
  /** How long it has waited in vain, in the runs since the last confirmation. */
  private waitedMs = 0;
  private waitingSince = 0;
  private patience: NodeJS.Timeout | undefined;
  private receivedAt = 0;
  private owed: { bytes: number; timer: NodeJS.Timeout } | undefined;

  constructor(private readonly options: LineOptions) {
    const { broker, onFailure } = options;
    broker.on("data", (chunk: Buffer) => this.read(chunk)).resume();
    broker.on("error", onFailure).on("close", () => onFailure(new Error("the broker hung up")));
  }

  get isSettled(): boolean {
    return this.farLife === undefined || this.reportedAt !== undefined;
  }

  /** The other machine's link is running. */
  meet(life: string): void {
    if (life === this.farLife) return;
    this.farLife = life;
    this.waitedMs = 0;
    this.begin();
  }

  /** It is not, but the carrier holds packets for it. */
  miss(fault: string): void {
    [this.farLife, this.reportedAt, this.delayMs] = [undefined, undefined, undefined];
    this.tellBroker({ type: "link_state", fault });
    this.begin();
  }

  /** Resolves once the broker can take more. */
  async receive(packet: Buffer): Promise<void> {
    const { header, body } = decodePacket(packet) ?? {};
    if (!header || !body) return;
    if (header.index !== undefined) {
      const frames = this.incoming.take(header, body, this.farLife);
      if (frames && !this.options.broker.write(frames))
        await new Promise((resolve) => this.options.broker.once("drain", resolve));
      this.receivedAt = performance.now();
      this.owe(body.length);
    }
    if (header.got?.life === this.options.life && header.got.run === this.run) this.confirm(header.got);
    this.report();
  }

  private begin(): void {
    const frame: FarFrame = { type: "link_begin", run: ++this.run, isThere: this.farLife !== undefined };
    this.echo = encodeFrame(frame);
    [this.frames, this.isMidFrame, this.nextIndex, this.unconfirmedBytes] = [[], false, 0, 0];
    this.unconfirmed.clear();
    this.windowBytes = WINDOW.leastBytes;
    this.bePatient(false);
    this.tellBroker(frame);
    this.options.broker.resume();
  }

  private read(chunk: Buffer): void {
    this.decoder.push(chunk);
    for (let frame = this.decoder.nextBytes(); frame; frame = this.decoder.nextBytes()) {
      if (frame.toString("latin1", HEADER_BYTES, HEADER_BYTES + 15) === '{"type":"error"') {
        this.options.onFailure(
          new Error(`the broker refused a frame: ${JSON.parse(frame.toString("utf8", HEADER_BYTES)).error}`),
        );
      } else if (!this.echo) this.frames.push(frame);
      else if (frame.equals(this.echo)) this.echo = undefined;
    }
    this.write();
  }

  private write(): void {
    const { broker, carrier } = this.options;
    // A machine that is away may come back on a slow connection.
    const windowBytes = this.farLife === undefined ? WINDOW.leastBytes : this.windowBytes;
    const mostBytes = Math.min(MOST_PACKET_BYTES, Math.floor(windowBytes / 4), carrier.mostBytes - MOST_HEADER_BYTES);
    while (this.frames.length > 0 && this.unconfirmedBytes < this.windowBytes) {
      const { body, part } = takeBody(this.frames, mostBytes, this.isMidFrame);
      this.isMidFrame = part === "first" || part === "middle";
      const [run, index] = [this.run, this.nextIndex++];
      const packet = encodePacket({ ...this.header(), index, part }, body);
      this.unconfirmed.set(index, { bytes: packet.length, sentAt: performance.now() });
      this.unconfirmedBytes += packet.length;
      if (this.unconfirmed.size === 1) this.bePatient(true);
      carrier.send(packet).then(
        // While the other side is away, the carrier's word is all there is.
        () => run === this.run && this.farLife === undefined && this.release([index]),
        () => run === this.run && this.unconfirmed.has(index) && this.noteRefusal(),
      );
    }
    if (this.frames.length > 0) broker.pause();
    else broker.resume();
  }

  /** Whatever packet this heads pays the confirmation that is owed. */
  private header(): Header {
    const { latest, isWhole } = this.incoming;
    const heldMs = Math.round((performance.now() - this.receivedAt) * 10) / 10;
    clearTimeout(this.owed?.timer);
    this.owed = undefined;
    const got = latest && { life: latest.life, run: latest.run, index: isWhole ? latest.index : undefined, heldMs };
    return { life: this.options.life, run: this.run, to: this.farLife, got };
  }

  private owe(bytes: number): void {
    if (this.farLife === undefined) return;
    const pay = (): void => void this.options.carrier.send(encodePacket(this.header(), [])).catch(() => undefined);
    this.owed ??= { bytes: 0, timer: setTimeout(pay, CONFIRM_MS) };
    this.owed.bytes += bytes;
    if (this.owed.bytes >= WINDOW.leastBytes / 2) pay();
  }

  private confirm({ index, heldMs }: NonNullable<Header["got"]>): void {
    if (index === undefined) {
      this.begin();
      return;
    }
    const sentAt = this.unconfirmed.get(index)?.sentAt;
    if (sentAt === undefined) return;
    this.delayMs = Math.max(0, performance.now() - sentAt - heldMs);
    this.release([...this.unconfirmed.keys()].filter((each) => each <= index));
  }

  private release(indexes: number[]): void {
    for (const index of indexes) {
      const { bytes = 0, sentAt = 0 } = this.unconfirmed.get(index) ?? {};
      const change = performance.now() - sentAt < WINDOW.quickMs ? bytes : -bytes;
      this.windowBytes = Math.min(WINDOW.mostBytes, Math.max(WINDOW.leastBytes, this.windowBytes + change));
      this.unconfirmedBytes -= bytes;
      this.unconfirmed.delete(index);
    }
    this.waitedMs = 0;
    this.bePatient(this.unconfirmed.size > 0);
    this.write();
  }

  private bePatient(isWaiting: boolean): void {
    clearTimeout(this.patience);
    if (!isWaiting || !this.options.carrier.mayLose) return;
    this.waitingSince = performance.now();
    const longestMs = PATIENCE.firstMs + Math.min(this.waitedMs, PATIENCE.inAllMs);
    this.limitWait(this.reportedAt === undefined ? longestMs : Math.min(longestMs, PATIENCE.inAllMs - this.waitedMs));
  }

  /** No confirmation can come for a packet that the carrier has refused, so the wait for one is only the shortest. */
  private noteRefusal(): void {
    if (this.reportedAt !== undefined && this.options.carrier.mayLose) this.limitWait(PATIENCE.firstMs);
  }

  /** `ms` counts from the start of the present wait. */
  private limitWait(ms: number): void {
    clearTimeout(this.patience);
    this.patience = setTimeout(() => this.giveUpRun(), Math.max(0, this.waitingSince + ms - performance.now()));
  }

  private giveUpRun(): void {
    this.waitedMs += performance.now() - this.waitingSince;
    // A machine that has never answered is no reason to give up the carrier, which others share.
    if (this.waitedMs < PATIENCE.inAllMs || this.reportedAt === undefined) this.begin();
    else this.options.onFailure(new Error("nothing that is sent is being confirmed"));
  }

  /** The line is up once each side has confirmed something of the other's that was meant for it. */
  private report(): void {
    const { latest, isWhole } = this.incoming;
    const { delayMs, reportedAt } = this;
    const isUp = delayMs !== undefined && isWhole && latest?.life === this.farLife && latest?.to === this.options.life;
    if (!isUp || (reportedAt !== undefined && performance.now() - reportedAt < REPORT_MS)) return;
    this.reportedAt = performance.now();
    this.tellBroker({ type: "link_state", delayMs: Math.round(delayMs * 10) / 10 });
    if (reportedAt === undefined) this.options.onUp();
  }

  private tellBroker(frame: FarFrame): void {
    this.options.broker.write(encodeFrame(frame));
  }
}
