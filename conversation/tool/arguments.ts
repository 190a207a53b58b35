import { realpathSync } from "node:fs";
import * as v from "valibot";
import { Milliseconds } from "../../client/config.ts";
import { resolveUserPath } from "../../client/mail/attachments.ts";
import { IntercomError } from "../../protocol/errors.ts";
import { type Attachment, Id, parse } from "../../protocol/schemas.ts";
import { checkArguments } from "./checker.ts";
import { type IntercomArguments, IntercomParameters, RareParameters } from "./parameters.ts";

/** What an action is given: the call's arguments, with the files among its attachments read. */
export type Arguments = Omit<IntercomArguments, "attachments"> & { attachments?: Attachment[] | undefined };

const ID_PARAMETERS = ["replyTo", "messageId", "supersedes", "retryOf"] as const;
const ListHere = v.looseObject({ action: v.literal("list-cwd") });

/** The arguments of an `intercom` call, checked, with `cwd` made absolute. */
export function parseIntercomArguments(input: unknown, cwd: string): IntercomArguments {
  const listsHere = v.is(ListHere, input);
  const args = {
    ...checkArguments(IntercomParameters, listsHere ? { ...input, action: "list" } : input, "intercom"),
    ...checkArguments(RareParameters, input, "intercom"),
  };
  for (const name of ID_PARAMETERS) {
    args[name] &&= parse(Id, args[name].trim(), "E_INVALID_ARGUMENT", `intercom.${name}`);
  }
  // A model that fills every parameter writes 0 for "no particular timeout".
  const timeoutMs = parse(
    v.optional(Milliseconds),
    args.timeoutMs || undefined,
    "E_INVALID_ARGUMENT",
    "intercom.timeoutMs",
  );
  const directory = args.cwd ?? (listsHere ? "." : undefined);
  return { ...args, timeoutMs, cwd: directory && realDirectory(directory, cwd) };
}

export function realDirectory(directory: string, cwd: string): string {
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
