import { HEADER_BYTES } from "../protocol/framing.ts";
import { LIMITS } from "../protocol/limits.ts";
import { type Header, isWholeFrames } from "./packets.ts";

/** Puts the other side's packets back together, and knows whether any of its present epoch is missing. */
export class Incoming {
  /** The latest packet that had a body. */
  latest: (Pick<Header, "life" | "run" | "to"> & { index: number }) | undefined;
  isWhole = false;
  private parts: Buffer[] = [];
  private partBytes = 0;

  /** The frames that this packet completes. They are passed on even after a gap, since the broker takes none out of turn. */
  take(
    { life, run, to, index = 0, part }: Header,
    body: Buffer,
    presentBootId: string | undefined,
  ): Buffer | undefined {
    const { latest } = this;
    const isSameEpoch = latest?.life === life && latest.run === run;
    const isRepeat = isSameEpoch && index <= latest.index;
    const isOfEarlierEpoch = latest?.life === life && run < latest.run;
    const isOfEarlierBoot = latest !== undefined && latest.life !== life && latest.life === presentBootId;
    if (isRepeat || isOfEarlierEpoch || isOfEarlierBoot) return undefined;
    const follows = isSameEpoch && index === latest.index + 1;
    this.isWhole = follows ? this.isWhole : index === 0;
    this.latest = { life, run, to, index };

    const continues = part === "middle" || part === "last";
    if (!continues || !follows) [this.parts, this.partBytes] = [[], 0];
    if (continues && this.parts.length === 0) return this.damaged();
    this.parts.push(body);
    this.partBytes += body.length;
    if (this.partBytes > LIMITS.frameBytes + HEADER_BYTES) return this.damaged();
    if (part === "first" || part === "middle") return undefined;
    const frames = part ? Buffer.concat(this.parts) : body;
    this.parts = [];
    return isWholeFrames(frames) ? frames : this.damaged();
  }

  private damaged(): undefined {
    this.isWhole = false;
    this.parts = [];
  }
}
