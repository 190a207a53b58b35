// pi validates a call before the tool sees it. It would refuse a `null`, and refuses without a code.
import type { TSchema } from "typebox";
import { checkArguments, isRecord, type JsonSchema } from "../conversation/tool/checker.ts";

/**
 * Arguments that pi will let through, which are also what other extensions' hooks see and may change. A valid call
 * stays as it is, and one with slips is mended. Any other is put into `unchecked`, for the tool to refuse.
 */
export function prepareArguments(accepted: TSchema, input: unknown): object {
  const schema = accepted as JsonSchema;
  try {
    const { args, unknown } = checkArguments(accepted, input, "");
    const kept = Object.entries(input ?? {}).filter(([name, value]) => {
      const declared = schema.properties?.[name];
      return declared ? fits(declared, value) : name !== "unchecked" && unknown.includes(name);
    });
    const call = { ...Object.fromEntries(kept), ...(args as object) };
    if (fits(schema, call)) return call;
  } catch {
    // The tool says what is wrong.
  }
  const standIns = (schema.required ?? []).map((name) => [name, schema.properties?.[name]?.enum?.[0]]);
  return { ...Object.fromEntries(standIns), unchecked: input ?? {} };
}

/** What the tool is to act on. */
export function inputOf(prepared: unknown): unknown {
  return (prepared as { unchecked?: unknown }).unchecked ?? prepared;
}

function fits({ type, enum: values, items, properties = {} }: JsonSchema, value: unknown): boolean {
  if (items) return Array.isArray(value) && value.every((item) => fits(items, item));
  if (type !== "object") return typeof value === type && (values?.includes(value as string) ?? true);
  if (!isRecord(value)) return false;
  return Object.entries(value).every(([name, field]) => !properties[name] || fits(properties[name], field));
}
