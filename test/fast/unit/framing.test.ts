import fc from "fast-check";
import { expect, test } from "vitest";
import { encodeFrame, FrameDecoder } from "../../../protocol/framing.ts";
import { frameBytes } from "../../support/raw-client.ts";

const frames = fc.array(fc.record({ type: fc.string(), text: fc.string({ unit: "binary", maxLength: 12 }) }), {
  maxLength: 4,
});

function decode(chunks, limit = 1000) {
  const decoder = new FrameDecoder(limit);
  const decoded = [];
  for (const chunk of chunks) {
    decoder.push(chunk);
    for (let frame = decoder.next(); frame !== undefined; frame = decoder.next()) decoded.push(frame);
  }
  return decoded;
}

test("frames come out whole wherever the stream is split", () => {
  fc.assert(
    fc.property(frames, (sent) => {
      const bytes = Buffer.concat(sent.map(encodeFrame));
      expect(bytes).toEqual(Buffer.concat(sent.map(frameBytes)));
      for (let at = 0; at <= bytes.length; at++)
        expect(decode([bytes.subarray(0, at), bytes.subarray(at)])).toEqual(sent);
      expect(decode([...bytes].map((byte) => Buffer.of(byte)))).toEqual(sent);
    }),
  );
});

test("a frame at the limit is read, and a longer one is refused from its header alone", () => {
  const frame = frameBytes({ a: "b" });
  expect(decode([frame], 9)).toEqual([{ a: "b" }]);
  expect(() => decode([frame.subarray(0, 4)], 8)).toThrow("9 bytes is too large");
});

test.each(["", "{", "nul"])("%j is refused as not JSON", (body) => {
  expect(() => decode([frameBytes(body)])).toThrow("not valid JSON");
});
