import * as v from "valibot";
import { orUndefined } from "../util/or-undefined.ts";
import { oneLine } from "../util/text.ts";
import { type ErrorCode, IntercomError } from "./errors.ts";

/** Validates `input`, or throws an error that gives the path of the first fault. */
export function parse<S extends v.GenericSchema>(
  schema: S,
  input: unknown,
  code: ErrorCode,
  subject: string,
): v.InferOutput<S> {
  const result = v.safeParse(schema, input, { abortEarly: true });
  if (result.success) return result.output;
  const [issue] = result.issues;
  const path = (issue.path ?? []).map(({ key }) => (typeof key === "number" ? `[${key}]` : `.${String(key)}`));
  const missing = path.length > 0 && issue.input === undefined && issue.message.startsWith("Invalid");
  throw new IntercomError(code, `${subject}${path.join("")}: ${missing ? "is required" : oneLine(issue.message, 200)}`);
}

/** Undefined unless `text` is JSON that fits the schema. */
export function fromJson<S extends v.GenericSchema>(schema: S, text: string): v.InferOutput<S> | undefined {
  return orUndefined(() => v.parse(schema, JSON.parse(text)));
}
