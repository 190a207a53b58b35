import { realpathSync } from "node:fs";
import * as v from "valibot";
import { resolveUserPath } from "../../client/attachments.ts";
import { Milliseconds } from "../../client/config.ts";
import { IntercomError } from "../../protocol/errors.ts";
import { Attachment, Id, parse } from "../../protocol/schemas.ts";
import { ACTIONS, REASONS } from "./definition.ts";

/** Some models write numbers, booleans and whole objects as JSON inside a string. */
function orAsJson<S extends v.GenericSchema>(schema: S) {
  const decode = (value: unknown): unknown => {
    try {
      return typeof value === "string" ? JSON.parse(value) : value;
    } catch {
      return value;
    }
  };
  return v.optional(v.pipe(v.unknown(), v.transform(decode), schema));
}

const Text = v.optional(v.string("must be a string"));
const MessageId = v.optional(v.pipe(v.string("must be a message's id"), v.trim(), Id));

const IntercomArguments = v.object({
  action: v.picklist([...ACTIONS, "list-cwd"], `must be one of ${ACTIONS.join(", ")}`),
  to: Text,
  message: Text,
  attachments: orAsJson(v.array(v.pipe(v.unknown(), v.transform(withoutBlanks), v.partial(Attachment, ["content"])))),
  replyTo: MessageId,
  messageId: MessageId,
  supersedes: MessageId,
  cwd: Text,
  noWake: orAsJson(v.boolean("must be true or false")),
  // A model that fills every parameter writes 0 for "no particular timeout".
  timeoutMs: orAsJson(v.union([v.literal(0), Milliseconds], "must be a positive number of milliseconds")),
  query: Text,
});
export type IntercomArguments = v.InferOutput<typeof IntercomArguments>;

const SupervisorArguments = v.object({
  reason: v.picklist(REASONS, `must be one of ${REASONS.join(", ")}`),
  message: Text,
  interview: orAsJson(v.unknown()),
});
export type SupervisorArguments = v.InferOutput<typeof SupervisorArguments>;

/** Models fill the parameters that they do not use with "", null or []. */
function withoutBlanks(input: unknown): unknown {
  if (typeof input !== "object" || input === null || Array.isArray(input)) return input;
  const isBlank = (value: unknown): boolean =>
    value === null || (typeof value === "string" ? value.trim() === "" : Array.isArray(value) && value.length === 0);
  return Object.fromEntries(Object.entries(input).filter(([, value]) => !isBlank(value)));
}

export function parseIntercomArguments(input: unknown, cwd: string): IntercomArguments {
  const args = parse(IntercomArguments, withoutBlanks(input), "E_INVALID_ARGUMENT", "intercom");
  const directory = args.cwd ?? (args.action === "list-cwd" ? "." : undefined);
  return { ...args, timeoutMs: args.timeoutMs || undefined, cwd: directory && realDirectory(directory, cwd) };
}

export function parseSupervisorArguments(input: unknown): SupervisorArguments {
  return parse(SupervisorArguments, withoutBlanks(input), "E_INVALID_ARGUMENT", "contact_supervisor");
}

function realDirectory(directory: string, cwd: string): string {
  const path = resolveUserPath(directory, cwd);
  try {
    return realpathSync(path);
  } catch {
    return path;
  }
}

export function required<T>(value: T | undefined, complaint: string): T {
  if (value === undefined) throw new IntercomError("E_INVALID_ARGUMENT", complaint);
  return value;
}
