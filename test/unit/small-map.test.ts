import fc from "fast-check";
import { expect, test } from "vitest";
import { SmallMap } from "../../broker/sessions/small-map.ts";

test("a small map behaves as a Map does", () => {
  fc.assert(
    fc.property(fc.array(fc.tuple(fc.boolean(), fc.nat(3)), { maxLength: 40 }), (steps) => {
      const [small, plain] = [new SmallMap(), new Map()];
      for (const [index, [adds, key]] of steps.entries()) {
        if (adds) for (const map of [small, plain]) map.set(key, { index });
        else expect(small.delete(key)).toBe(plain.delete(key));
        expect([small.size, small.get(key), [...small.values()]]).toEqual([
          plain.size,
          plain.get(key),
          [...plain.values()],
        ]);
      }
    }),
  );
});
