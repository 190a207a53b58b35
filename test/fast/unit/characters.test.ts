import { expect } from "vitest";
import { fitForModel } from "../../../conversation/mail/budget.ts";
import { endOf, startOf, wellFormedValue } from "../../../util/characters.ts";
import { clip, oneLine } from "../../../util/text.ts";
import { test } from "../../support/test.ts";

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

test("mail that is too long for a model is cut between characters", ({ world }) => {
  for (const shift of ["", "xxxx"]) {
    const text = fitForModel([{ before: "", body: shift + "🇸🇪".repeat(20_000), after: "" }], world.paths.overflow);
    expect(text.replaceAll("🇸🇪", "")).not.toMatch(/\p{RI}|\p{Cs}/u);
  }
});

test("only lone halves are replaced in a value", () => {
  const value = { "\udc00": ["\ud83d", "😀", "\\ud83d", "\\\ud83d"] };
  expect(wellFormedValue(value)).toEqual({ "�": ["�", "😀", "\\ud83d", "\\�"] });
});
