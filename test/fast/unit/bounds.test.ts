import * as v from "valibot";
import { expect, test } from "vitest";
import { FAR_FRAMES } from "../../../protocol/far-frames.ts";
import { CLIENT_FRAMES } from "../../../protocol/frames.ts";
import { LIMITS } from "../../../protocol/limits.ts";
import { REQUESTS } from "../../../protocol/requests.ts";

const LONG_TEXT = "a".repeat(2 * LIMITS.resultChars);
const LONG_LIST = Array.from({ length: LIMITS.listedMail + 1 }, (_, id) => ({ id }));
const stepsOf = (schema) => (schema.pipe ? [...stepsOf(schema.pipe[0]), ...schema.pipe.slice(1)] : []);

/** Whether the schema's own steps refuse or shorten `input`. */
function shortens(schema, input) {
  const steps = stepsOf(schema);
  if (steps.some(({ type }) => type === "max_length")) return true;
  const { success, output } = v.safeParse(v.pipe(v.any(), ...steps), input);
  return !success || output.length < input.length;
}

/** The paths of the values that can have any size. A kind of schema that is not known here counts as one. */
function unlimitedIn(schema, path) {
  const isLeftToHandler = stepsOf(schema).some(({ metadata }) => metadata?.limit in LIMITS);
  const own = (input) => (isLeftToHandler || (input && shortens(schema, input)) ? [] : [path]);
  const inEach = (parts) => Object.entries(parts).flatMap(([key, part]) => unlimitedIn(part, `${path}.${key}`));
  if (schema.type === "number") return v.is(schema, Number.POSITIVE_INFINITY) ? [path] : [];
  if (["boolean", "literal", "picklist"].includes(schema.type)) return [];
  if (schema.wrapped) return unlimitedIn(schema.wrapped, path);
  if (schema.type === "string" || schema.type === "custom") return own(LONG_TEXT);
  if (schema.type === "array") return [...own(LONG_LIST), ...unlimitedIn(schema.item, `${path}[]`)];
  if (schema.type === "loose_object") return [...own(), ...inEach(schema.entries)];
  if (["object", "tuple", "variant"].includes(schema.type))
    return inEach(schema.entries ?? schema.items ?? schema.options);
  return own();
}

test.for(Object.entries({ CLIENT_FRAMES, REQUESTS, FAR_FRAMES }))(
  "every text, list and number in %s has a limit",
  ([name, schemas]) => {
    expect(unlimitedIn(v.object(schemas), name)).toEqual([]);
  },
);

test("a field without a limit is found", () => {
  const added = v.object({
    text: v.optional(v.pipe(v.string(), v.trim())),
    list: v.array(v.tuple([v.boolean(), v.string()])),
    map: v.record(v.string(), v.number()),
    any: v.unknown(),
    amount: v.number(),
  });
  expect(unlimitedIn(added, "")).toEqual([".text", ".list", ".list[].1", ".map", ".any", ".amount"]);
});
