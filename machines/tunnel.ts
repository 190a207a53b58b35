import type { Duplex } from "node:stream";
import { messageOf } from "../protocol/errors.ts";
import { type FarFrame, type FarFrames, UPDATE_ADVICE } from "../protocol/far-frames.ts";
import { encodeFrame, FrameDecoder, HEADER_BYTES } from "../protocol/framing.ts";
import { LIMITS } from "../protocol/limits.ts";
import { oneLine } from "../util/text.ts";
import { Incoming } from "./incoming.ts";
import { decodePacket, encodePacket, type Header, MOST_HEADER_BYTES, takeBody } from "./packets.ts";

/**
 * How much may be unacknowledged. It grows while acknowledgements are quick, and shrinks when they are not, so that on a slow
 * connection the carrier's own pings do not wait behind megabytes.
 */
const WINDOW = { leastBytes: 32 * 1024, mostBytes: 4 * 1024 * 1024, quickMs: 700 };
/** Once the carrier has refused a packet, since it may have little room. */
const CAUTIOUS_WINDOW_BYTES = 512 * 1024;
const MOST_PACKET_BYTES = 128 * 1024;
/** An acknowledgement waits this long for an outgoing packet to ride on. */
const DELAYED_ACK_MS = 20;
/**
 * With no acknowledgement for `firstMs`, the epoch is taken as broken. Each further wait is about twice as long, in case the
 * connection is only slow. After `inAllMs` the carrier is taken as broken.
 */
const RETRANSMIT_TIMEOUT = { firstMs: 2000, inAllMs: 30_000 };
const REPORT_MS = 2000;
/** After this long, a machine that is there and has acknowledged nothing is reported. */
const UNANSWERED = { afterMs: 5000, fault: "it is connected but does not answer, as when it has another link to here" };
/** How long the carrier is left alone once it has refused to hold an absent machine's mail. */
const HOLD_BACK_MS = 300_000;

/** Takes packets to one other machine. */
export interface Carrier {
  readonly mostBytes: number;
  /** Whether a packet can go missing although the carrier stays up. */
  readonly mayLose: boolean;
  /** Packets leave in the order of the calls. Rejects if this one may not have. */
  send(packet: Buffer): Promise<void>;
  /** Drops the packets that it holds for an absent machine. Those sent after this call are kept. */
  discard?(): void;
}

export interface TunnelOptions {
  /** A connection that the broker has accepted for this machine. */
  broker: Duplex;
  carrier: Carrier;
  bootId: string;
  /** It has come up, or over a carrier that may lose packets, has found why it cannot. */
  onSettled(): void;
  /** The tunnel is of no more use. */
  onFailure(error: Error): void;
}

/**
 * Joins the broker to another machine's over any carrier, and acknowledges each packet end to end. It keeps no copies: when
 * something may be missing it has the broker begin again, from its journal.
 */
export class Tunnel {
  private readonly decoder = new FrameDecoder(2 * LIMITS.frameBytes);
  private readonly incoming = new Incoming();
  private farBootId: string | undefined;
  /** Why the other machine is not there, or does not answer. */
  private fault: string | undefined;
  /** Why the carrier refused a packet, if none has got through since. */
  private refusal: string | undefined;
  private epoch = 0;
  /** The epoch of the frames now coming from the broker, which echoes each `link_begin` before acting on it. */
  private echoedEpoch = 0;
  private frames: Buffer[] = [];
  private isMidFrame = false;
  private nextIndex = 0;
  private readonly unacknowledged = new Map<number, { bytes: number; sentAt: number }>();
  private unacknowledgedBytes = 0;
  private windowBytes = WINDOW.leastBytes;
  private mostWindowBytes = WINDOW.mostBytes;
  private delayMs: number | undefined;
  private reportedAt: number | undefined;
  /** How long it has waited in vain, in the epochs since the last acknowledgement. */
  private waitedMs = 0;
  private waitingSince = 0;
  private retransmitTimer: NodeJS.Timeout | undefined;
  private receivedAt = 0;
  private delayedAck: { bytes: number; timer: NodeJS.Timeout } | undefined;

  constructor(private readonly options: TunnelOptions) {
    const { broker, onFailure } = options;
    broker.on("data", (chunk: Buffer) => this.read(chunk)).resume();
    broker.on("error", onFailure).on("close", () => {
      this.restartTimer(false);
      onFailure(new Error("the broker hung up"));
    });
  }

  get isSettled(): boolean {
    return this.fault !== undefined || this.reportedAt !== undefined;
  }

  /** The other machine's link is running. */
  meet(bootId: string): void {
    if (bootId === this.farBootId) return;
    [this.farBootId, this.fault, this.waitedMs] = [bootId, undefined, 0];
    this.begin();
  }

  /** It is not, but the carrier holds packets for it. */
  miss(fault: string, gone?: FarFrames["link_state"]["gone"]): void {
    [this.farBootId, this.reportedAt, this.delayMs] = [undefined, undefined, undefined];
    this.reportFault(fault, gone);
    this.begin();
  }

  /** Resolves once the broker can take more. */
  async receive(packet: Buffer): Promise<void> {
    const { header, body } = decodePacket(packet) ?? {};
    if (!header || !body) return;
    if (header.index !== undefined) {
      const frames = this.incoming.take(header, body, this.farBootId);
      if (frames) await this.passOn(frames);
      this.receivedAt = performance.now();
      this.acknowledgeSoon(body.length);
    }
    if (header.got?.life === this.options.bootId && header.got.run === this.epoch) this.noteAck(header.got);
    this.report();
  }

  /** A write calls back even if the broker has hung up. */
  private passOn(frames: Buffer): Promise<void> {
    return new Promise((resolve) => this.options.broker.write(frames, () => resolve()) && resolve());
  }

  private begin(): void {
    this.tellBroker(this.endEpoch());
    this.options.broker.resume();
  }

  /** Returns the frame that begins the next epoch. That one says everything again, so nothing of this one is needed. */
  private endEpoch(): FarFrame {
    const frame: FarFrame = { type: "link_begin", run: ++this.epoch, isThere: this.farBootId !== undefined };
    [this.frames, this.isMidFrame, this.nextIndex, this.unacknowledgedBytes] = [[], false, 0, 0];
    this.unacknowledged.clear();
    this.windowBytes = WINDOW.leastBytes;
    this.restartTimer(false);
    if (!frame.isThere) this.options.carrier.discard?.();
    return frame;
  }

  private read(chunk: Buffer): void {
    this.decoder.push(chunk);
    for (let frame = this.decoder.nextBytes(); frame; frame = this.decoder.nextBytes()) {
      const { type, run, error, code } = JSON.parse(frame.toString("utf8", HEADER_BYTES));
      if (type === "error") {
        const advice = code === "E_PROTOCOL" ? ` The two versions may differ. ${UPDATE_ADVICE}` : "";
        this.options.onFailure(new Error(`the broker refused a frame: ${error}${advice}`));
      } else if (type === "link_begin") this.echoedEpoch = run;
      else if (this.echoedEpoch === this.epoch) this.frames.push(frame);
    }
    this.write();
  }

  private write(): void {
    const { broker, carrier } = this.options;
    // A machine that is away may come back on a slow connection.
    const windowBytes = this.farBootId === undefined ? WINDOW.leastBytes : this.windowBytes;
    const mostBytes = Math.min(MOST_PACKET_BYTES, Math.floor(windowBytes / 4), carrier.mostBytes - MOST_HEADER_BYTES);
    while (this.frames.length > 0 && this.unacknowledgedBytes < this.windowBytes) {
      const { body, part } = takeBody(this.frames, mostBytes, this.isMidFrame);
      this.isMidFrame = part === "first" || part === "middle";
      const [epoch, index] = [this.epoch, this.nextIndex++];
      const packet = encodePacket({ ...this.header(), index, part }, body);
      this.unacknowledged.set(index, { bytes: packet.length, sentAt: performance.now() });
      this.unacknowledgedBytes += packet.length;
      if (this.unacknowledged.size === 1) this.restartTimer(true);
      carrier.send(packet).then(
        // While the other side is away, the carrier's word is all there is.
        () => epoch === this.epoch && this.farBootId === undefined && this.release([index]),
        (error: unknown) => epoch === this.epoch && this.unacknowledged.has(index) && this.noteRefusal(error),
      );
    }
    if (this.frames.length > 0) broker.pause();
    else broker.resume();
  }

  /** Acknowledgements ride on outgoing packets, so one that was being delayed need not be sent any more. */
  private header(): Header {
    const { latest, isWhole } = this.incoming;
    const heldMs = Math.round((performance.now() - this.receivedAt) * 10) / 10;
    clearTimeout(this.delayedAck?.timer);
    this.delayedAck = undefined;
    const got = latest && { life: latest.life, run: latest.run, index: isWhole ? latest.index : undefined, heldMs };
    return { life: this.options.bootId, run: this.epoch, to: this.farBootId, got };
  }

  private acknowledgeSoon(bytes: number): void {
    if (this.farBootId === undefined) return;
    const sendAck = (): void => void this.options.carrier.send(encodePacket(this.header(), [])).catch(() => undefined);
    this.delayedAck ??= { bytes: 0, timer: setTimeout(sendAck, DELAYED_ACK_MS) };
    this.delayedAck.bytes += bytes;
    if (this.delayedAck.bytes >= WINDOW.leastBytes / 2) sendAck();
  }

  private noteAck({ index, heldMs }: NonNullable<Header["got"]>): void {
    if (index === undefined) {
      this.begin();
      return;
    }
    const sentAt = this.unacknowledged.get(index)?.sentAt;
    if (sentAt === undefined) return;
    this.delayMs = Math.max(0, performance.now() - sentAt - heldMs);
    this.release([...this.unacknowledged.keys()].filter((each) => each <= index));
  }

  private release(indexes: number[]): void {
    for (const index of indexes) {
      const { bytes = 0, sentAt = 0 } = this.unacknowledged.get(index) ?? {};
      const change = performance.now() - sentAt < WINDOW.quickMs ? bytes : -bytes;
      this.windowBytes = Math.min(this.mostWindowBytes, Math.max(WINDOW.leastBytes, this.windowBytes + change));
      this.unacknowledgedBytes -= bytes;
      this.unacknowledged.delete(index);
    }
    const hadRefusal = this.refusal !== undefined;
    [this.waitedMs, this.refusal] = [0, undefined];
    if (hadRefusal && this.fault) this.reportFault(this.fault);
    this.restartTimer(this.unacknowledged.size > 0);
    this.write();
  }

  private restartTimer(isWaiting: boolean): void {
    clearTimeout(this.retransmitTimer);
    if (!isWaiting || !this.options.carrier.mayLose) return;
    this.waitingSince = performance.now();
    const longestMs = RETRANSMIT_TIMEOUT.firstMs + Math.min(this.waitedMs, RETRANSMIT_TIMEOUT.inAllMs);
    this.setTimer(
      this.reportedAt === undefined ? longestMs : Math.min(longestMs, RETRANSMIT_TIMEOUT.inAllMs - this.waitedMs),
    );
  }

  private noteRefusal(error: unknown): void {
    [this.refusal, this.mostWindowBytes] = [messageOf(error), CAUTIOUS_WINDOW_BYTES];
    if (this.fault) this.reportFault(this.fault);
    if (this.farBootId === undefined) {
      // Its mail is safe in the journal, and must not take the room that other machines' mail needs.
      this.endEpoch();
      this.retransmitTimer = setTimeout(() => this.begin(), HOLD_BACK_MS);
    } else if (this.reportedAt !== undefined && this.options.carrier.mayLose) {
      // No acknowledgement can come for it, so the wait for one is only the shortest.
      this.setTimer(RETRANSMIT_TIMEOUT.firstMs);
    }
  }

  /** `ms` counts from the start of the present wait. */
  private setTimer(ms: number): void {
    clearTimeout(this.retransmitTimer);
    this.retransmitTimer = setTimeout(() => this.retransmit(), Math.max(0, this.waitingSince + ms - performance.now()));
  }

  private retransmit(): void {
    this.waitedMs += performance.now() - this.waitingSince;
    // A machine that has never answered is no reason to give up the carrier, which others share.
    const wasUp = this.reportedAt !== undefined;
    if (!wasUp && this.waitedMs >= UNANSWERED.afterMs) this.reportFault(this.fault ?? UNANSWERED.fault);
    if (this.waitedMs < RETRANSMIT_TIMEOUT.inAllMs || !wasUp) this.begin();
    else this.options.onFailure(new Error(this.withRefusal("nothing that is sent is being confirmed")));
  }

  private reportFault(fault: string, gone?: FarFrames["link_state"]["gone"]): void {
    this.fault = fault;
    this.tellBroker({ type: "link_state", fault: oneLine(this.withRefusal(fault), LIMITS.labelChars - 1), gone });
    this.options.onSettled();
  }

  private withRefusal(fault: string): string {
    return this.refusal ? `${fault}; the server refuses its mail: ${this.refusal}` : fault;
  }

  /** The tunnel is up once each side has acknowledged something of the other's that was meant for it. */
  private report(): void {
    const { latest, isWhole } = this.incoming;
    const { delayMs, reportedAt } = this;
    const isUp =
      delayMs !== undefined && isWhole && latest?.life === this.farBootId && latest?.to === this.options.bootId;
    if (!isUp || (reportedAt !== undefined && performance.now() - reportedAt < REPORT_MS)) return;
    [this.reportedAt, this.fault] = [performance.now(), undefined];
    this.tellBroker({ type: "link_state", delayMs: Math.round(delayMs * 10) / 10 });
    if (reportedAt === undefined) this.options.onSettled();
  }

  private tellBroker(frame: FarFrame): void {
    this.options.broker.write(encodeFrame(frame));
  }
}
