import { readFileSync } from "node:fs";
import { createRequire } from "node:module";
import type { ParseError } from "jsonc-parser";
import * as v from "valibot";
import { errnoOf, messageOf } from "../protocol/errors.ts";
import { TIMING } from "../protocol/limits.ts";
import { type Paths, resolvePaths } from "../protocol/paths.ts";
import { closest, preview } from "../protocol/text.ts";
import { decodeText } from "./decode.ts";

function key<S extends v.GenericSchema>(schema: S, fallback: v.InferOutput<S>, expected: string) {
  return { schema, fallback, expected };
}

const flag = (fallback: boolean) => key(v.boolean(), fallback, "true or false");
const choice = <const T extends string>(first: T, ...others: T[]) =>
  key(v.picklist([first, ...others]), first, `one of ${[first, ...others].map((text) => `"${text}"`).join(", ")}`);

const MILLISECONDS = `a number of milliseconds from 1 to ${TIMING.longestMs}`;
export const Milliseconds = v.pipe(
  v.number(),
  v.check((ms) => ms >= 1 && ms <= TIMING.longestMs, `must be ${MILLISECONDS}`),
);
const SHORTCUT = /^((ctrl|alt|shift|super)\+)+([^\s+]|[a-z]+\d*)$|^f\d\d?$/;

const KEYS = {
  enabled: flag(true),
  confirmSend: flag(false),
  replyHint: flag(true),
  status: key(v.optional(v.string()), undefined, "a string"),
  brokerCommand: key(v.optional(v.pipe(v.string(), v.trim(), v.nonEmpty())), undefined, 'a program, such as "bun"'),
  brokerArgs: key(v.optional(v.array(v.string())), undefined, "an array of strings"),
  inboundTrigger: choice("always", "replies", "never"),
  busyDelivery: choice("steer", "idle", "human-first"),
  askTimeoutMs: key(Milliseconds, TIMING.defaultAskMs, MILLISECONDS),
  maxChatter: key(v.pipe(v.number(), v.integer(), v.minValue(0)), 10, "a whole number, 0 or more"),
  historyDays: key(v.optional(v.pipe(v.number(), v.finite(), v.minValue(0))), 7, "a number of days, 0 or more"),
  trustPipe: flag(false),
  shortcut: key(
    v.nullable(v.pipe(v.string(), v.toLowerCase(), v.regex(SHORTCUT))),
    "alt+m",
    'a key with a modifier, such as "alt+m", or null',
  ),
};

export type Config = { [K in keyof typeof KEYS]: (typeof KEYS)[K]["fallback"] };

/** Everything that the config file and the environment decide. */
export interface Settings {
  paths: Paths;
  config: Config;
  scope: string | undefined;
  /** One line for each fault, with its fix. */
  warnings: string[];
  /** The file exists but nothing could be taken from it. */
  unreadable: boolean;
}

/** Never throws: whatever is wrong becomes a warning, and the other keys still apply. */
export function loadSettings(env: NodeJS.ProcessEnv = process.env): Settings {
  const paths = resolvePaths(env);
  const values = Object.fromEntries(Object.entries(KEYS).map(([name, { fallback }]) => [name, fallback]));
  const warnings: string[] = [];
  let unreadable = false;
  try {
    for (const [name, value] of Object.entries(readObject(paths.config))) {
      const outcome = checkKey(name, value);
      if ("fault" in outcome) warnings.push(`${paths.config}: ${outcome.fault}`);
      else values[name] = outcome.value;
      // A slip in the file must not delete history that the user meant to keep.
      if ("fault" in outcome && name === "historyDays") values.historyDays = undefined;
    }
  } catch (error) {
    unreadable = true;
    // The file may have said "never", and waking against the user's wish costs money.
    values.inboundTrigger = "never";
    values.historyDays = undefined;
    warnings.push(`${paths.config}: ${messageOf(error)}. Mail wakes no session until this is mended.`);
  }

  const timeout = env.PI_INTERCOM_ASK_TIMEOUT_MS?.trim();
  if (timeout && v.is(Milliseconds, Number(timeout))) values.askTimeoutMs = Number(timeout);
  else if (timeout) warnings.push(`PI_INTERCOM_ASK_TIMEOUT_MS is ignored. Set it to ${MILLISECONDS}.`);

  return {
    paths,
    config: values as Config,
    scope: env.PI_INTERCOM_SCOPE_ID?.trim() || undefined,
    warnings,
    unreadable,
  };
}

function checkKey(name: string, value: unknown): { value: Config[keyof Config] } | { fault: string } {
  if (!Object.hasOwn(KEYS, name)) {
    const near = closest(preview(name), Object.keys(KEYS));
    return { fault: `"${preview(name)}" is not a setting. ${near ? `Did you mean "${near}"?` : "Remove it."}` };
  }
  const { schema, expected } = KEYS[name as keyof Config];
  const result = v.safeParse(schema, value);
  if (result.success) return { value: result.output };
  return { fault: `"${name}" is ignored, since it is ${preview(JSON.stringify(value))}. Set it to ${expected}.` };
}

function readObject(path: string): object {
  let bytes: Buffer;
  try {
    bytes = readFileSync(path);
  } catch (error) {
    if (errnoOf(error) === "ENOENT" || errnoOf(error) === "ENOTDIR") return {};
    throw error;
  }
  const text = decodeText(bytes);
  if (text === undefined) throw new Error("it is not a text file");
  const value = parseJsonc(text);
  if (value === undefined) return {};
  if (typeof value === "object" && value !== null && !Array.isArray(value)) return value;
  throw new Error('line 1, column 1: it must hold one object, such as { "enabled": true }');
}

function parseJsonc(text: string): unknown {
  // Loaded here, so that the many sessions without a config file never pay for it.
  const jsonc: typeof import("jsonc-parser") = createRequire(import.meta.url)("jsonc-parser");
  const errors: ParseError[] = [];
  const value: unknown = jsonc.parse(text, errors, { allowTrailingComma: true, allowEmptyContent: true });
  const [first] = errors;
  if (!first) return value;
  const lines = text.slice(0, first.offset).split(/\r\n?|\n/);
  const fault = jsonc
    .printParseErrorCode(first.error)
    .replace(/\B[A-Z]/g, " $&")
    .toLowerCase();
  throw new Error(`line ${lines.length}, column ${(lines.at(-1)?.length ?? 0) + 1}: ${fault}`);
}
