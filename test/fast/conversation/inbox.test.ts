import { readFileSync } from "node:fs";
import fc from "fast-check";
import { describe, expect } from "vitest";
import { fitForModel } from "../../../conversation/mail/budget.ts";
import { Inbox } from "../../../conversation/mail/inbox.ts";
import { test } from "../../support/test.ts";

describe("the inbox", () => {
  test("gets every letter recorded once and in order, whatever pi drops", () => {
    const step = fc.constantFrom("loud", "quiet", "gap", "last gap", "taken", "dropped", "prompt");
    fc.assert(
      fc.property(fc.array(step, { maxLength: 60, size: "max" }), (steps) => {
        const inbox = new Inbox(() => false);
        const [arrived, recorded] = [[], []];
        let queue = [];
        for (const name of [...steps, "taken", "prompt", "taken"]) {
          if (name === "loud" || name === "quiet")
            inbox.add({ key: arrived.push(arrived.length + 1), wakes: name === "loud" });
          if (name.endsWith("gap")) queue.push(...inbox.atGap(name === "gap"));
          if (name === "prompt") queue.push(...inbox.atPrompt());
          if (name === "dropped") inbox.settled();
          if (name === "taken") for (const { key } of queue) inbox.recorded(key, recorded.push(key));
          if (name === "taken" || name === "dropped") queue = [];
        }
        expect(recorded).toEqual(arrived);
      }),
      { numRuns: 500 },
    );
  });

  test("takes back a batch that pi has not taken after two chances", () => {
    const inbox = new Inbox(() => false);
    inbox.add({ key: "dropped", wakes: true });
    inbox.atGap(true);
    inbox.add({ key: "next", wakes: true });
    expect([inbox.reclaimDropped(), inbox.atGap(true), inbox.reclaimDropped()]).toEqual([false, [], true]);
    expect(inbox.atGap(true).map(({ key }) => key)).toEqual(["dropped", "next"]);
  });

  test("lets only mail that wakes prolong a run, and asks for a wake once", () => {
    const inbox = new Inbox(() => false);
    inbox.add({ key: "quiet", wakes: false });
    expect([inbox.atGap(false), inbox.atRest()]).toEqual([[], "wait"]);
    inbox.add({ key: "loud", wakes: true });
    inbox.stop();
    expect(inbox.atRest()).toBe("wait");
    inbox.resume();
    expect([inbox.atRest(), inbox.atRest()]).toEqual(["wake", "wait"]);
  });
});

describe("what the model is given at once", () => {
  const bare = (body) => [{ before: "", body, after: "" }];

  test.for([
    ["51,200 bytes", "x".repeat(51_200)],
    ["2,000 lines", "x\n".repeat(1999).concat("x")],
  ])("is whole at %s, and one more goes to a file", ([, text], { world }) => {
    expect(fitForModel(bare(text), world.paths.overflow)).toBe(text);
    const [, path] = /Read all of it in (\S+)/.exec(fitForModel(bare(`${text}\n`), world.paths.overflow));
    expect(readFileSync(path, "utf8")).toBe(`${text}\n`);
  });

  test.for([
    ["many lines", "ok\n".repeat(5000)],
    ["long lines", `${"ok ".repeat(100)}\n`.repeat(500)],
    ["one line", "ok ".repeat(50_000)],
  ])("has both ends of each log of %s", ([, middle], { world }) => {
    const logs = ["a", "b"].flatMap((name) => bare(`START ${name}\n${middle}FAILED ${name}\n`));
    expect(fitForModel(logs, world.paths.overflow)).toMatch(
      /^START a\n[^[]+\[….+\]\n[^[]+FAILED a\n+START b\n[^[]+\[….+\]\n[^[]+FAILED b\n/,
    );
  });

  test("has only whole letters on both sides of the gap", ({ world }) => {
    for (const letter of ["👩‍👩‍👧", "e\u0301\u0323", "🇩🇪"]) {
      const [start, , end] = fitForModel(bare(letter.repeat(20_000)), world.paths.overflow).split("\n");
      expect([start, end].map((part) => [...new Set(part.split(letter))])).toEqual([[""], [""]]);
      expect(Math.min(start.length, end.length)).toBeGreaterThan(5000);
    }
  });

  test("never passes the limits, splits a character or leaves a frame open", ({ world }) => {
    const framed = (parts) => ({ before: "<in>\n", body: parts.join("\n\n"), parts, after: "\n</in>" });
    const body = fc.tuple(fc.constantFrom("x", "😀", "a\n"), fc.constantFrom(0, 1, 500, 30_000));
    fc.assert(
      fc.property(fc.array(body, { minLength: 1, maxLength: 5 }), fc.constantFrom(1, 3, 40), (bodies, copies) => {
        const passages = bodies.flatMap(([unit, times]) =>
          Array(times > 500 ? 1 : copies ** 2).fill(framed(Array(times > 500 ? copies : 1).fill(unit.repeat(times)))),
        );
        const text = fitForModel(passages, world.paths.overflow, "\ntrailer");
        expect(Buffer.byteLength(text)).toBeLessThanOrEqual(51_200);
        expect(text.split("\n").length).toBeLessThanOrEqual(2000);
        expect(text.isWellFormed()).toBe(true);
        expect(text.split("<in>").length).toBe(text.split("</in>").length);
        expect(text).toMatch(/^<in>[\s\S]*trailer/);
      }),
      { numRuns: 40 },
    );
  });
});
