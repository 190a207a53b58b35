import type { Static, TSchema } from "typebox";
import * as v from "valibot";
import { parse } from "../../protocol/schemas.ts";

/** The part of JSON Schema that the tools' parameters use. */
export interface JsonSchema {
  type?: string;
  enum?: readonly string[];
  items?: JsonSchema;
  properties?: Record<string, JsonSchema>;
  required?: readonly string[];
}

/** Checks a model's arguments against `schema`, forgiving the slips that models make. Throws `E_INVALID_ARGUMENT`. */
export function checkArguments<S extends TSchema>(schema: S, input: unknown, tool: string): Static<S> {
  return parse(checkerOf(schema as JsonSchema), input, "E_INVALID_ARGUMENT", tool) as Static<S>;
}

function checkerOf({ type, enum: values, items, properties, required = [] }: JsonSchema): v.GenericSchema {
  if (values) return v.picklist(values, `must be one of ${values.join(", ")}`);
  if (type === "string") return v.string("must be a string");
  if (type === "number") return orAsJson(v.number("must be a number"));
  if (type === "boolean") return orAsJson(v.boolean("must be true or false"));
  if (items) return orAsJson(v.array(checkerOf(items)));
  if (!properties) return orAsJson(v.unknown());

  const entries = Object.entries(properties).map(([name, property]): [string, v.GenericSchema] => [
    name,
    required.includes(name) ? checkerOf(property) : v.optional(checkerOf(property)),
  ]);
  return v.pipe(v.unknown(), v.transform(withoutBlanks), v.object(Object.fromEntries(entries)));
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
function withoutBlanks(input: unknown): unknown {
  if (typeof input !== "object" || input === null || Array.isArray(input)) return input;
  const isBlank = (value: unknown): boolean =>
    value === null || (typeof value === "string" ? value.trim() === "" : Array.isArray(value) && value.length === 0);
  return Object.fromEntries(Object.entries(input).filter(([, value]) => !isBlank(value)));
}
