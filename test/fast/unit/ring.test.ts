import fc from "fast-check";
import { expect, test } from "vitest";
import { rulerFor } from "../../../cli/layout.ts";
import { notificationFor } from "../../../client/ring.ts";

const hostile = fc
  .array(fc.constantFrom("a", " ", ";", "4;", "\x07", "\x1b", "\x1b\\", "\x9c", "\n", "\x18", "é"))
  .map((parts) => parts.join(""));

test.for([
  ["xterm-256color iTerm.app", "\x1b]9;pi-intercom, ", "\x07"],
  ["xterm-kitty", "\x1b]99;;", "\x1b\\"],
  ["xterm-ghostty ghostty", "\x1b]777;notify;", "\x07"],
])("no text can end or extend the notification of %s", ([terminal, start, end]) => {
  fc.assert(
    fc.property(hostile, hostile, (title, text) => {
      const sequence = notificationFor(terminal, { title, text });
      expect([sequence.slice(0, start.length), sequence.slice(-end.length)]).toEqual([start, end]);
      expect(sequence.slice(start.length, -end.length)).not.toMatch(/\p{Cc}/u);
      if (start.includes("777")) expect(sequence.split(";")).toHaveLength(4);
    }),
  );
});

test("a terminal that has only a bell is sent no sequence", () => {
  for (const terminal of ["xterm-256color Apple_Terminal", "xterm-256color vscode", "alacritty", "linux"])
    expect(notificationFor(terminal, { title: "a", text: "b" })).toBe("");
});

test("wrapped lines fit their width, and lose only spaces", async () => {
  const { wrap, widthOf } = await rulerFor("日");
  const text = fc
    .array(fc.constantFrom("a", "word", " ", "  ", "日本語", "👩‍👩‍👧", "e\u0301"), { maxLength: 80 })
    .map((parts) => parts.join(""));
  fc.assert(
    fc.property(text, fc.integer({ min: 2, max: 45 }), (line, width) => {
      const lines = wrap(line, width);
      expect(Math.max(...lines.map((each) => widthOf(each)))).toBeLessThanOrEqual(width);
      expect(lines.join("").replaceAll(" ", "")).toBe(line.replaceAll(" ", ""));
    }),
  );
});
