import { realpathSync } from "node:fs";
import * as v from "valibot";
import { resolveUserPath } from "../../client/mail/attachments.ts";
import { groupOf } from "../../protocol/addresses.ts";
import { IntercomError } from "../../protocol/errors.ts";
import { parse } from "../../protocol/parse.ts";
import { Id } from "../../protocol/schemas/fields.ts";
import type { Attachment } from "../../protocol/schemas/message.ts";
import { Milliseconds } from "../../system/config.ts";
import { orUndefined } from "../../util/or-undefined.ts";
import { quoted } from "../mail/wording.ts";
import { checkArguments } from "./checker.ts";
import { AcceptedParameters, type IntercomArguments } from "./parameters.ts";

/** What an action is given: the call's arguments, with the files among its attachments read. */
export type Arguments = Omit<IntercomArguments, "attachments"> & { attachments?: Attachment[] | undefined };

const ID_PARAMETERS = ["replyTo", "messageId", "supersedes", "retryOf"] as const;
type IdParameter = (typeof ID_PARAMETERS)[number];
const ListHere = v.looseObject({ action: v.literal("list-cwd") });

type Name = keyof IntercomArguments;

const WRITING: Name[] = ["to", "message", "attachments", "replyTo", "supersedes", "retryOf"];
const REACHING: Name[] = ["cwd", "start", "openProjectPaneIfMissing"];
const TAKES: Record<IntercomArguments["action"], Name[]> = {
  list: ["to", "cwd"],
  send: [...WRITING, ...REACHING, "noWake", "kind"],
  ask: [...WRITING, ...REACHING],
  reply: [...WRITING, "noWake", "kind"],
  wait: ["to", "cwd"],
  peek: ["to", "cwd"],
  stop: ["to", "cwd"],
  close: ["to", "cwd"],
  pending: [],
  status: ["messageId"],
  cancel: ["messageId"],
  history: ["to", "query"],
  handover: [...WRITING, ...REACHING, "kind"],
};
/** These never change who gets what, and models that fill every parameter give them with any action. */
const HARMLESS: Name[] = ["action", "timeoutMs", "focus"];

/** The arguments of an `intercom` call, checked, with `cwd` made absolute. `leftOut` names those that have no effect. */
export function parseIntercomArguments(input: unknown, cwd: string): { args: IntercomArguments; leftOut: string[] } {
  const listsHere = v.is(ListHere, input);
  const { args, unknown } = checkArguments(
    AcceptedParameters,
    listsHere ? { ...input, action: "list" } : input,
    "intercom",
  );
  if (args.action === "list" && args.to && !groupOf(args.to)) unknown.push("to");
  if (args.action === "reply") takeAs(args, "messageId", "replyTo");
  if (args.action === "cancel" || args.action === "status") takeAs(args, "replyTo", "messageId");
  const unused = (Object.keys(args) as Name[]).filter((name) => ![...HARMLESS, ...TAKES[args.action]].includes(name));
  const leftOut = [...unknown, ...unused.filter((name) => args[name] !== false)];
  const [doubtful] = args.action === "reply" && !args.replyTo ? [...unknown, ...(args.cwd ? ["cwd"] : [])] : [];
  if (doubtful) {
    const text = `reply takes no ${quoted(doubtful, 40)}, which may have said whom it is for. Nothing was sent. Use "replyTo" or "to".`;
    throw new IntercomError("E_INVALID_ARGUMENT", text);
  }
  for (const name of unused) delete args[name];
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
  return { args: { ...args, timeoutMs, cwd: directory && realDirectory(directory, cwd) }, leftOut };
}

/** Where an action has just one use for a message's id, either name for it will do. */
function takeAs(args: IntercomArguments, given: IdParameter, meant: IdParameter): void {
  if (!args[given]) return;
  if (args[meant] && args[meant] !== args[given]) {
    throw new IntercomError(
      "E_INVALID_ARGUMENT",
      `"${given}" and "${meant}" differ. Give ${args.action} only "${meant}".`,
    );
  }
  args[meant] = args[given];
  delete args[given];
}

export function realDirectory(directory: string, cwd: string): string {
  const path = resolveUserPath(directory, cwd);
  return orUndefined(() => realpathSync(path)) ?? path;
}

export function required<T>(value: T | undefined, complaint: string): T {
  if (value === undefined) throw new IntercomError("E_INVALID_ARGUMENT", complaint);
  return value;
}
