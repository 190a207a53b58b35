import { Core } from "../support/core.ts";

/** Two broker cores, "a" and "b", with the link processes' part played by hand. Their clocks are a day apart. */
export class Wire {
  #ends = [];
  #isHeld = false;
  #hasPassed = false;

  constructor(options) {
    this.a = new Core().start(options);
    this.b = new Core().start(options);
    this.b.clock.step(86_400_000);
  }

  /** `byHand` says for each side whether it trusts the other with what a person says. */
  async up(nameOfB = "b", byHand = [false, false]) {
    await this.cut();
    this.#isHeld = false;
    this.#ends = [this.a.connect(), this.b.connect()];
    for (const [side, end] of this.#ends.entries()) {
      end.write({ type: "link", machine: side ? "a" : nameOfB, machineId: "id", byHand: byHand[side] });
      end.write({ type: "link_begin", run: 1, isThere: true });
      end.write({ type: "link_state" });
      const other = this.#ends[1 - side];
      end.stream.on("data", () => this.#pass(end, other));
    }
    await this.settle();
  }

  /** From now on frames leave each broker, and never arrive. */
  swallow() {
    this.#isHeld = true;
  }

  async cut() {
    for (const end of this.#ends.splice(0)) end.stream.destroy();
    await this.settle();
  }

  wipeB() {
    this.b.close();
    this.b = new Core().start();
  }

  /** Has "b" hear a frame as if from "a". */
  async forge(frame) {
    this.#ends[1].write(frame);
    await this.settle();
  }

  get sentByA() {
    return this.#ends[0].frames;
  }

  /** Lets frames pass until both brokers have nothing more to say, including what they hold back for a moment. */
  async settle() {
    for (let quiet = 0; quiet < 6; quiet = this.#hasPassed ? 0 : quiet + 1) {
      this.#hasPassed = false;
      for (const { clock } of [this.a, this.b]) clock.advance(5);
      await new Promise(setImmediate);
    }
  }

  close() {
    this.a.close();
    this.b.close();
  }

  #pass(from, to) {
    const fresh = from.frames.slice(from.passed ?? 0);
    this.#hasPassed = true;
    from.passed = from.frames.length;
    for (const frame of this.#isHeld ? [] : fresh)
      if (!frame.type.startsWith("link_") && to.stream.writable) to.write(frame);
  }
}
