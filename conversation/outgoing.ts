import type { Draft } from "../client/client.ts";
import type { ReplyTarget } from "../client/replies.ts";
import type { AskOptions, AskOutcome } from "../client/waiters.ts";
import type { IntercomSession } from "../extension/session.ts";
import type { Address } from "../protocol/addresses.ts";
import { hasArrived, mailKey } from "../protocol/messages.ts";
import { displayName, isBusy } from "../protocol/names.ts";
import type { Confirmation } from "../protocol/requests.ts";
import type { Party } from "../protocol/schemas.ts";

// Everything that a session sends, for its model or its person, goes through here and is noted in its transcript.

const LONGEST_NOTED_TEXT = 4096;

function note(
  session: IntercomSession,
  type: string,
  peer: object,
  messageId: string,
  { content, replyTo }: Draft,
): void {
  const attachments = content.attachments?.map(({ type, name }) => ({ type, name }));
  const message = { text: content.text.slice(0, LONGEST_NOTED_TEXT), attachments, replyTo };
  session.record(type, { ...peer, messageId, message, subagent: session.supervisor?.child.run });
}

function noteSent(session: IntercomSession, to: Party, id: string, draft: Draft): void {
  note(session, "intercom_sent", { to: displayName(to) }, id, draft);
}

export async function send(session: IntercomSession, address: Address, draft: Draft): Promise<Confirmation> {
  await session.supervisor?.firstLook;
  const confirmation = await session.client.send(address, draft);
  noteSent(session, confirmation.recipient, confirmation.id, draft);
  return confirmation;
}

export async function reply(
  session: IntercomSession,
  { to, replyTo, question }: ReplyTarget,
  draft: Draft,
): Promise<Confirmation> {
  const isAwaited = session.client.openAsks.get(mailKey(to.id, replyTo))?.state === "waiting";
  const confirmation = await send(session, { to: to.id }, { ...draft, replyTo, question });
  // An asker that is waiting takes the answer at once, however busy or paused it looks.
  return isAwaited
    ? { ...confirmation, recipient: { ...confirmation.recipient, status: undefined, paused: false } }
    : confirmation;
}

export async function ask(
  session: IntercomSession,
  address: Address,
  draft: Draft,
  options: AskOptions,
): Promise<AskOutcome> {
  await session.supervisor?.firstLook;
  const outcome = await session.client.ask(address, draft, {
    ...options,
    onSent(message, target) {
      noteSent(session, target, message.id, draft);
      session.guard(() => options.onSent?.(message, target));
    },
  });
  const { from, message } = outcome.mail;
  if (outcome.kind === "answer") note(session, "intercom_received", { from: displayName(from) }, message.id, message);
  return outcome;
}

/** What became of a send, no rosier than it is. `what` and `whom` begin the sentence. */
export function describeDelivery(
  confirmation: Confirmation,
  what: string,
  whom = displayName(confirmation.recipient),
): string {
  const { state, connected, recipient } = confirmation;
  if (state === "queued") {
    const why = connected ? "it has not confirmed within 2 s" : "it is not connected";
    return `${what} queued for ${whom}: ${why}. It is kept for 24 hours.`;
  }
  if (!hasArrived(state)) return `${what} to ${whom} was ${state} before it was read.`;
  if (isBusy(recipient)) return `${what} sent to ${whom} (busy; it reads mail between steps)`;
  return `${what} sent to ${whom}${recipient.paused ? " (paused; mail may wait until its user starts a turn)" : ""}`;
}
