import { loadAttachments } from "../../client/attachments.ts";
import type { Draft } from "../../client/client.ts";
import type { Conversation } from "../conversation.ts";
import { required } from "./arguments.ts";
import type { IntercomArguments } from "./parameters.ts";

/** The message that a call's arguments describe, with its files read and its ids made whole. */
export async function draftOf({ client, known }: Conversation, args: IntercomArguments): Promise<Draft> {
  const attachments = args.attachments && (await loadAttachments(args.attachments, client.profile.cwd));
  const text = args.message ?? required(attachments && "", `${args.action} needs "message": the text to deliver.`);
  const supersedes = args.supersedes && (await known.wholeId(args.supersedes));
  const replyTo = args.replyTo && args.action !== "reply" ? await known.wholeId(args.replyTo) : undefined;
  const noWake = (args.noWake && args.action !== "ask") || undefined;
  return { content: { text, attachments }, replyTo, supersedes, noWake };
}

/** The address as one word, for telling whether two calls write to the same one. Throws if there is none. */
export function requireAddress({ action, to, cwd }: IntercomArguments): string {
  const complaint = `${action} needs "to": a session's name or id. See who is there with action "list".`;
  return required(to ?? cwd, complaint)
    .trim()
    .toLowerCase();
}
