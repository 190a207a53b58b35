import { isDeepStrictEqual } from "node:util";
import type { Static, TSchema } from "typebox";
import * as v from "valibot";
import { IntercomError } from "../../protocol/errors.ts";
import { parse } from "../../protocol/parse.ts";
import { quoted } from "../mail/wording.ts";

/** The part of JSON Schema that the tools' parameters use. */
export interface JsonSchema {
  type?: string;
  enum?: readonly string[];
  items?: JsonSchema;
  properties?: Record<string, JsonSchema>;
  required?: readonly string[];
}

/**
 * Checks a model's arguments against `schema`, forgiving the slips that models make. Throws `E_INVALID_ARGUMENT`.
 * `unknown` names the arguments that could not be used.
 */
export function checkArguments<S extends TSchema>(
  schema: S,
  input: unknown,
  tool: string,
): { args: Static<S>; unknown: string[] } {
  const unknown: string[] = [];
  const args = parse(checkerOf(schema as JsonSchema, unknown), input, "E_INVALID_ARGUMENT", tool) as Static<S>;
  return { args, unknown };
}

/** The line that tells a model which of its arguments had no effect. Empty if all did. */
export function describeLeftOut(names: string[], action: string): string {
  if (names.length === 0) return "";
  return `\nLeft out, because ${action} does not take it: ${[...new Set(names)].map((name) => quoted(name, 40)).join(", ")}.`;
}

function checkerOf(schema: JsonSchema, unknown: string[]): v.GenericSchema {
  const { type, enum: values, items, properties, required = [] } = schema;
  if (values) return v.picklist(values, `must be one of ${values.join(", ")}`);
  if (type === "string") return v.string("must be a string");
  if (type === "number") return orAsJson(v.number("must be a number"));
  if (type === "boolean") return orAsJson(v.boolean("must be true or false"));
  if (items) return orAsJson(v.pipe(v.unknown(), v.transform(asList), v.array(checkerOf(items, unknown))));
  if (!properties) return orAsJson(v.unknown());

  const entries = Object.entries(properties).map(([name, property]): [string, v.GenericSchema] => [
    name,
    required.includes(name) ? checkerOf(property, unknown) : v.optional(checkerOf(property, unknown)),
  ]);
  const tidy = (input: unknown): unknown =>
    isRecord(input) ? respelt(input, Object.keys(properties), unknown) : input;
  return v.pipe(v.unknown(), v.transform(tidy), v.object(Object.fromEntries(entries)));
}

export function isRecord(value: unknown): value is object {
  return typeof value === "object" && value !== null && !Array.isArray(value);
}

function asList(value: unknown): unknown {
  return isRecord(value) ? [value] : value;
}

/** Takes `reply_to` for `replyTo`, and `attachment` for `attachments`. Adds the names that fit nothing to `unknown`. */
function respelt(input: object, names: string[], unknown: string[]): object {
  const stemOf = (name: string): string => name.toLowerCase().replace(/[\s_-]|s$/g, "");
  const output: Record<string, unknown> = {};
  for (const [given, value] of Object.entries(input).filter(([, value]) => !isBlank(value))) {
    const name = names.find((known) => stemOf(known) === stemOf(given));
    if (!name) unknown.push(given);
    else if (name in output && !isDeepStrictEqual(output[name], value)) {
      throw new IntercomError("E_INVALID_ARGUMENT", `"${name}" is given in two spellings, which differ. Give it once.`);
    } else output[name] = value;
  }
  return output;
}

/** Some models write numbers, booleans and whole objects as JSON inside a string. */
function orAsJson(schema: v.GenericSchema): v.GenericSchema {
  const decode = (value: unknown): unknown => {
    try {
      return typeof value === "string" ? JSON.parse(value) : value;
    } catch {
      return value;
    }
  };
  return v.pipe(v.unknown(), v.transform(decode), schema);
}

/** Models fill the parameters that they do not use with "", null or []. */
function isBlank(value: unknown): boolean {
  if (typeof value === "string") return value.trim() === "";
  return value === null || value === undefined || (Array.isArray(value) && value.length === 0);
}
