import fc from "fast-check";
import { expect, test } from "vitest";
import { Incoming } from "../../machines/incoming.ts";
import { takeBody } from "../../machines/packets.ts";
import { frameBytes } from "../support/raw-client.ts";

test("however packets are cut, lost or repeated, only whole frames come out, in order, and any gap is known", () => {
  const sizes = fc.array(fc.nat(120), { minLength: 1, maxLength: 12 });
  const fates = fc.infiniteStream(fc.constantFrom("arrives", "arrives", "arrives", "arrives", "twice", "lost"));
  fc.assert(
    fc.property(sizes, fc.integer({ min: 8, max: 100 }), fates, (lengths, mostBytes, fate) => {
      const frames = lengths.map((length, index) => frameBytes(`"${index}:${"x".repeat(length)}"`));
      const [queue, incoming, out] = [[...frames], new Incoming(), []];
      let [isContinued, firstLost] = [false, Number.POSITIVE_INFINITY];
      for (let index = 0; queue.length > 0; index++) {
        const { body, part } = takeBody(queue, mostBytes, isContinued);
        isContinued = part === "first" || part === "middle";
        expect(Buffer.concat(body).length).toBeLessThanOrEqual(mostBytes);
        const copies = { arrives: 1, twice: 2, lost: 0 }[fate.next().value];
        if (copies === 0) firstLost = Math.min(firstLost, index);
        for (let copy = 0; copy < copies; copy++) {
          out.push(incoming.take({ life: "l", run: 1, index, part }, Buffer.concat(body), "l") ?? Buffer.alloc(0));
          expect(incoming.isWhole).toBe(index < firstLost);
        }
      }
      const bytes = Buffer.concat(out);
      const arrived = frames.filter((frame) => bytes.includes(frame));
      expect(bytes).toEqual(Buffer.concat(firstLost === Number.POSITIVE_INFINITY ? frames : arrived));
    }),
    { numRuns: 500 },
  );
});
