import type { Draft } from "../../client/client.ts";
import { folded } from "../../util/folded.ts";
import type { Conversation } from "../conversation.ts";
import { type Arguments, required } from "./arguments.ts";

/** The message that a call's arguments describe, with its ids made whole. */
export async function draftOf({ known }: Conversation, args: Arguments): Promise<Draft> {
  const { attachments } = args;
  const text = args.message ?? required(attachments && "", `${args.action} needs "message": the text to deliver.`);
  const supersedes = args.supersedes && (await known.wholeId(args.supersedes));
  const replyTo = args.replyTo && args.action !== "reply" ? await known.wholeId(args.replyTo) : undefined;
  const retryOf = args.retryOf && (await known.wholeId(args.retryOf));
  const noWake = args.noWake || undefined;
  return { content: { text, attachments }, kind: args.kind, replyTo, supersedes, noWake, retryOf };
}

/** The address as one word, for telling whether two calls write to the same one. Throws if there is none. */
export function requireAddress({ action, to, cwd }: Arguments): string {
  const complaint = `${action} needs "to": a session's name or id. See who is there with action "list".`;
  return folded(required(to ?? cwd, complaint).trim());
}
