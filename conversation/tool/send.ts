import { loadAttachments } from "../../client/attachments.ts";
import type { Draft } from "../../client/client.ts";
import { EVERYONE, everyoneElse, fanOut } from "../../client/fan-out.ts";
import { confirmSend } from "../../extension/person/confirm.ts";
import type { IntercomSession } from "../../extension/session.ts";
import { directoryOf, resolveAddress } from "../../protocol/addresses.ts";
import { IntercomError } from "../../protocol/errors.ts";
import { type Envelope, hasArrived } from "../../protocol/messages.ts";
import { displayName } from "../../protocol/names.ts";
import type { Confirmation } from "../../protocol/requests.ts";
import type { Session } from "../../protocol/schemas.ts";
import { describeDelivery, send } from "../outgoing.ts";
import { required } from "./arguments.ts";
import type { Outcome, ToolCall } from "./call.ts";
import type { IntercomArguments } from "./parameters.ts";

const LOOP_GUARD = "Loop guard: you two keep writing with no work in between, so this did not wake it. Stop here.";

export async function draftOf({ ctx }: IntercomSession, args: IntercomArguments): Promise<Draft> {
  const attachments = args.attachments && (await loadAttachments(args.attachments, ctx.cwd));
  const text = args.message ?? required(attachments && "", `${args.action} needs "message": the text to deliver.`);
  return { content: { text, attachments }, replyTo: args.replyTo, supersedes: args.supersedes };
}

export function requireAddress({ action, to, cwd }: IntercomArguments): void {
  required(to ?? cwd, `${action} needs "to": a session's name or id. See who is there with action "list".`);
}

/** The one sender among `mail` that `to` means, if any. */
export function senderNamed(to: string, mail: Envelope[]): Session | undefined {
  const senders = new Map(mail.map(({ from }) => [from.id, from]));
  try {
    return resolveAddress(directoryOf([...senders.values()]), { to }).session;
  } catch {
    return undefined;
  }
}

/** Counts the message's hop, and takes its wake away once the exchange has gone on too long without work. */
export function withLoopGuard({ courier, settings }: IntercomSession, draft: Draft): Draft {
  const { hops } = courier.run;
  const { maxChatter } = settings.config;
  if (hops === 0) return draft;
  return maxChatter > 0 && hops > maxChatter ? { ...draft, hops, muted: true, noWake: true } : { ...draft, hops };
}

export function deliveryOutcome(confirmation: Confirmation, { muted }: Draft, what: string, whom?: string): Outcome {
  const { id, state, recipient } = confirmation;
  const lines = [describeDelivery(confirmation, what, whom), `Id: ${id}`];
  if (muted) lines.push(LOOP_GUARD);
  return {
    text: lines.join("\n"),
    details: {
      messageId: id,
      state,
      delivered: hasArrived(state),
      peer: displayName(recipient),
    },
  };
}

export async function sendAction({ session, signal }: ToolCall, args: IntercomArguments): Promise<Outcome> {
  requireAddress(args);
  const draft = withLoopGuard(session, { ...(await draftOf(session, args)), noWake: args.noWake || undefined });
  const answered = [...session.client.openAsks.values()].find(({ message }) => message.id === args.replyTo);
  const asker = answered && args.to !== undefined && senderNamed(args.to, [answered]);
  if (asker) return deliveryOutcome(await send(session, { to: asker.id }, draft), draft, "Message");

  await confirmSend(session, args.to ?? `the session in ${args.cwd}`, draft, signal);
  if (args.to !== EVERYONE) return deliveryOutcome(await send(session, args, draft), draft, "Message");

  const attempts = await fanOut(await everyoneElse(session.client, args.cwd), ({ id }) =>
    send(session, { to: id }, draft),
  );
  const lines = attempts.map((attempt) =>
    "error" in attempt
      ? `Not sent to ${displayName(attempt.session)}: ${attempt.error.code}: ${attempt.error.message}`
      : deliveryOutcome(attempt.result, draft, "Message").text,
  );
  const [first] = attempts;
  if (first && "error" in first && attempts.every((attempt) => "error" in attempt)) {
    throw new IntercomError(first.error.code, lines.join("\n"));
  }
  return {
    text: lines.join("\n"),
    details: { messageIds: attempts.flatMap((attempt) => ("result" in attempt ? attempt.result.id : [])) },
  };
}
