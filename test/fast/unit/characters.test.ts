import { expect, test } from "vitest";
import { endOf, startOf, wellFormedValue } from "../../../util/characters.ts";
import { clip, oneLine } from "../../../util/text.ts";

const CHARACTERS = ["a", "😀", "👩‍👩‍👧", "🇸🇪", "🇳🇴", "e\u0301", "b", "1️⃣", "👍🏽", "語", "z"];
const TEXT = CHARACTERS.join("");

test("a cut at any length keeps all the whole characters that fit", () => {
  const starts = ["", ...CHARACTERS.map((_, index) => CHARACTERS.slice(0, index + 1).join(""))];
  const ends = starts.map((start) => TEXT.slice(start.length));
  for (let most = 0; most < TEXT.length; most++) {
    const start = starts.findLast(({ length }) => length <= most);
    expect([startOf(TEXT, most), clip(TEXT, most)]).toEqual([start, `${start}…`]);
    expect(endOf(TEXT, most)).toBe(ends.find(({ length }) => length <= most));
    expect(starts).toContain(oneLine(TEXT, most + 1).replace("…", ""));
  }
});

test("an endless run of marks is cut between code points", () => {
  const marks = (amount) => "\u{1d167}".repeat(amount);
  expect([startOf(`a${marks(500)}`, 10), endOf(`a${marks(500)}`, 9)]).toEqual([`a${marks(4)}`, marks(4)]);
});

test("only lone halves are replaced in a value", () => {
  const value = { "\udc00": ["\ud83d", "😀", "\\ud83d", "\\\ud83d"] };
  expect(wellFormedValue(value)).toEqual({ "�": ["�", "😀", "\\ud83d", "\\�"] });
});
