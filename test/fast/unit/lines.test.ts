import { open } from "node:fs/promises";
import { join } from "node:path";
import fc from "fast-check";
import { expect } from "vitest";
import { blocksBackward } from "../../../broker/journal/lines.ts";
import { test } from "../../support/core.ts";

const lengths = fc.oneof(fc.nat(3), fc.nat(70_000), fc.integer({ min: 1_000_000, max: 1_100_000 }));

test("a file read backward in blocks has the lines that splitting it whole would give", async ({ core }) => {
  await fc.assert(
    fc.asyncProperty(fc.array(lengths, { maxLength: 8 }), async (sizes) => {
      const text = sizes.map((size, index) => `${String(index).repeat(size)}\n`).join("");
      const file = await open(join(core.dir, "lines"), "w+");
      await file.write(text);
      const blocks = [];
      for await (const block of blocksBackward(file, text.length)) blocks.unshift(block.toString());
      await file.close();
      expect(blocks.filter((block) => !block.endsWith("\n")).length).toBe(0);
      expect(blocks.join("") === text).toBe(true);
    }),
    { numRuns: 40 },
  );
});
