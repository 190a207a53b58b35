import { readFileSync } from "node:fs";
import { createRequire } from "node:module";
import type { ParseError } from "jsonc-parser";
import * as v from "valibot";
import { errnoOf, messageOf } from "../protocol/errors.ts";
import type { Login } from "../protocol/frames.ts";
import { TIMING } from "../protocol/limits.ts";
import { closest, editDistance, preview } from "../util/text.ts";
import { type Decoded, decodeText } from "./decode.ts";
import { type Paths, resolvePaths } from "./paths.ts";

/** `safe` is for a key that guards against something: the value to use when the user's wish cannot be made out. */
function key<S extends v.GenericSchema>(
  schema: S,
  fallback: v.InferOutput<S>,
  expected: string,
  safe?: { value: v.InferOutput<S>; effect: string },
) {
  return { schema, fallback, expected, safe };
}

const Word = v.pipe(v.string(), v.trim(), v.toLowerCase());
const Flag = v.union([
  v.boolean(),
  v.pipe(
    Word,
    v.picklist(["true", "false"]),
    v.transform((word) => word === "true"),
  ),
]);
const flag = (fallback: boolean, safe?: { value: boolean; effect: string }) =>
  key(Flag, fallback, "true or false", safe);
const choice = <const T extends string>(options: [T, ...T[]], safe?: { value: T; effect: string }) =>
  key(v.pipe(Word, v.picklist(options)), options[0], `one of ${options.map((text) => `"${text}"`).join(", ")}`, safe);

const MILLISECONDS = `a number of milliseconds from 1 to ${TIMING.longestMs}`;
export const Milliseconds = v.pipe(
  v.number(),
  v.check((ms) => ms >= 1 && ms <= TIMING.longestMs, `must be ${MILLISECONDS}`),
);
const SHORTCUT = /^((ctrl|alt|shift|super)\+)+([^\s+]|[a-z]+\d*)$|^f\d\d?$/;

const KEYS = {
  enabled: flag(true, { value: false, effect: "the intercom is off" }),
  confirmSend: flag(false, { value: true, effect: "you are asked before each send" }),
  fileWarnings: flag(true),
  replyHint: flag(true),
  status: key(v.optional(v.string()), undefined, "a string"),
  brokerCommand: key(v.optional(v.pipe(v.string(), v.trim(), v.nonEmpty())), undefined, 'a program, such as "bun"'),
  brokerArgs: key(v.optional(v.array(v.string())), undefined, "an array of strings"),
  inboundTrigger: choice(["always", "replies", "never"], { value: "never", effect: "mail wakes no session" }),
  scope: choice(["machine", "project"]),
  taskNotices: choice(["wake", "quiet"]),
  retryAfterLimit: flag(true),
  notifyTerminal: flag(true),
  notifyCommand: key(
    v.optional(v.tupleWithRest([v.pipe(v.string(), v.nonEmpty())], v.string())),
    undefined,
    'an array of a program and its arguments, such as ["sh", "-c", "cat >> ~/calls"]',
  ),
  busyDelivery: choice(["steer", "idle", "human-first"]),
  askTimeoutMs: key(Milliseconds, TIMING.defaultAskMs, MILLISECONDS),
  maxStarted: key(v.pipe(v.number(), v.safeInteger(), v.minValue(0)), 8, "a whole number, 0 or more"),
  maxChatter: key(v.pipe(v.number(), v.integer(), v.minValue(0)), 10, "a whole number, 0 or more"),
  historyDays: key(v.optional(v.pipe(v.number(), v.finite(), v.minValue(0))), 7, "a number of days, 0 or more", {
    value: undefined,
    effect: "no history is deleted for its age",
  }),
  trustPipe: flag(false),
  stableId: key(v.optional(v.pipe(v.string(), v.trim(), v.nonEmpty())), undefined, "a string that is not blank"),
  crossMachine: key(
    v.optional(
      v.object({
        machineName: v.optional(v.string()),
        remoteCommand: v.optional(v.string()),
        outageMs: v.optional(Milliseconds),
      }),
    ),
    undefined,
    'an object, such as { "machineName": "laptop" }',
  ),
  shortcut: key(
    v.nullable(v.pipe(v.string(), v.toLowerCase(), v.regex(SHORTCUT))),
    "alt+m",
    'a key with a modifier, such as "alt+m", or null',
  ),
};

/** Keys of the npm package of the same name that have no effect there either. */
const RETIRED_KEYS = ["toolVisibility"];

export type Config = { [K in keyof typeof KEYS]: (typeof KEYS)[K]["fallback"] };

/** Everything that the config file and the environment decide. */
export interface Settings {
  paths: Paths;
  config: Config;
  scope: string | undefined;
  login: Login;
  /** One line for each fault, with its fix. */
  warnings: string[];
  /** The file exists but nothing could be taken from it. */
  unreadable: boolean;
}

/** Never throws: whatever is wrong becomes a warning, and the other keys still apply. */
export function loadSettings(env: NodeJS.ProcessEnv = process.env): Settings {
  const paths = resolvePaths(env);
  const { config, warnings, unreadable } = readConfig(paths);
  const timeout = env.PI_INTERCOM_ASK_TIMEOUT_MS?.trim();
  if (timeout && v.is(Milliseconds, Number(timeout))) config.askTimeoutMs = Number(timeout);
  else if (timeout) warnings.push(`PI_INTERCOM_ASK_TIMEOUT_MS is ignored. Set it to ${MILLISECONDS}.`);
  const scope = env.PI_INTERCOM_SCOPE_ID?.trim() || undefined;
  return { paths, config, scope, login: { agent: env.SSH_AUTH_SOCK, path: env.PATH }, warnings, unreadable };
}

/** The same for the file alone. */
export function readConfig(paths: Paths): Pick<Settings, "config" | "warnings" | "unreadable"> {
  const values: Record<string, unknown> = Object.fromEntries(
    Object.entries(KEYS).map(([name, { fallback }]) => [name, fallback]),
  );
  const warnings: string[] = [];
  let [unreadable, text] = [false, ""];
  const guard = (name: keyof Config): string[] => {
    const { safe } = KEYS[name];
    if (safe) values[name] = safe.value;
    return safe ? [safe.effect] : [];
  };
  const warn = (fault: string, effects: string[]): number =>
    warnings.push(`${paths.config}: ${fault}${effects.length > 0 ? ` Until then, ${effects.join(", and ")}.` : ""}`);
  try {
    const file = readText(paths.config);
    text = file.text;
    if (file.guessedEncoding)
      warn(`it is not valid UTF-8, and was read as ${file.guessedEncoding}, which is a guess. Save it as UTF-8.`, []);
    const outcomes = checkKeys(parseObject(text));
    for (const outcome of outcomes) if ("value" in outcome) values[outcome.name] = outcome.value;
    // After the good keys, so that a slip in a second spelling of one still counts.
    for (const outcome of outcomes) if ("fault" in outcome) warn(outcome.fault, outcome.inDoubt.flatMap(guard));
  } catch (error) {
    unreadable = true;
    const meantOff = /^(?!\s*\/\/).*?enabled\W{1,8}false/im.test(text);
    const guarded = [
      "inboundTrigger",
      "confirmSend",
      "historyDays",
      ...(meantOff ? (["enabled"] as const) : []),
    ] as const;
    warn(`${messageOf(error)}. Mend that.`, guarded.flatMap(guard));
  }
  return { config: values as Config, warnings, unreadable };
}

type Name = keyof Config;
/** A fault lists the keys whose safeguard it may have been meant to turn on. */
type Outcome = { name: Name; value: Config[Name] } | { fault: string; inDoubt: Name[] };

const NAMES = Object.keys(KEYS) as Name[];

function bare(word: string): string {
  return word.toLowerCase().replace(/[\s_-]/g, "");
}

function checkKeys(file: object): Outcome[] {
  const seen = new Set<Name>();
  const entries = Object.entries(file).filter(([given]) => !RETIRED_KEYS.includes(given));
  return entries.map(([given, value]) => {
    const name = NAMES.find((known) => bare(known) === bare(given));
    if (!name) return unknownKey(preview(given), value);
    if (seen.has(name)) return { fault: `"${name}" is given in two spellings. Remove one.`, inDoubt: [name] };
    seen.add(name);
    const result = v.safeParse(KEYS[name].schema, value);
    if (result.success) return { name, value: result.output };
    const fault = `"${name}" is ignored, since it is ${preview(JSON.stringify(value))}. Set it to ${KEYS[name].expected}.`;
    return { fault, inDoubt: [name] };
  });
}

function unknownKey(given: string, value: unknown): Outcome {
  const fault = (advice: string, inDoubt: Name[]): Outcome => ({
    fault: `"${given}" is not a setting. ${advice}`,
    inDoubt,
  });
  if (/^disabled?$/.test(bare(given)))
    return fault('To turn the intercom off, write "enabled": false.', value ? ["enabled"] : []);
  const isUnusual = (name: Name, wish: unknown): boolean =>
    v.safeParse(KEYS[name].schema, wish).output !== KEYS[name].fallback;
  const nested = NAMES.filter((name) => Object.hasOwn(Object(value), name));
  if (nested.length > 0) {
    return fault(
      "Move the settings in it to the top level.",
      nested.filter((name) => isUnusual(name, Reflect.get(Object(value), name))),
    );
  }
  const near = closest(given, NAMES) as Name | undefined;
  if (!near) return fault("Remove it.", []);
  const isSlip = editDistance(bare(near), bare(given)) <= 2 || bare(near).startsWith(bare(given));
  return fault(`Did you mean "${near}"? Correct it.`, isSlip && isUnusual(near, value) ? [near] : []);
}

function readText(path: string): Decoded {
  let bytes: Buffer;
  try {
    bytes = readFileSync(path);
  } catch (error) {
    if (errnoOf(error) === "ENOENT" || errnoOf(error) === "ENOTDIR") return { text: "" };
    throw error;
  }
  const decoded = decodeText(bytes);
  if (!decoded) throw new Error("it is not a text file");
  return decoded;
}

function parseObject(text: string): object {
  const value = text ? parseJsonc(text) : undefined;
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
