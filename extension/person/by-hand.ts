import type { Draft } from "../../client/client.ts";
import { closeSessions, reportClosing } from "../../client/close.ts";
import { continueSessions, describeContinue } from "../../client/continue.ts";
import { attachFile } from "../../client/mail/attachments.ts";
import { addressOf, describeOutsiders, everyoneElse, fanOut } from "../../client/mail/fan-out.ts";
import { replyTargetOf } from "../../client/mail/replies.ts";
import { describeStop, stopSessions } from "../../client/stop.ts";
import { notice } from "../../conversation/mail/mail.ts";
import { quoted } from "../../conversation/mail/wording.ts";
import { type Address, groupOf } from "../../protocol/addresses.ts";
import { IntercomError, messageOf } from "../../protocol/errors.ts";
import { describeUnsettled, type Envelope, gistOf, guessesIn, type OpenAsk } from "../../protocol/messages.ts";
import { displayName, labelOf } from "../../protocol/names.ts";
import type { Message } from "../../protocol/schemas/message.ts";
import type { Session } from "../../protocol/schemas/session.ts";
import type { Mode } from "../../ui/overlay/contract.ts";
import { oneLine, preview } from "../../util/text.ts";
import type { IntercomSession } from "../session.ts";
import { findMentions } from "./mentions.ts";
import { questionsElsewhere } from "./needs.ts";

// What the person does from the overlay or the command. Each resolves with a line to show them, and costs no model call.

const LONGEST_QUOTED_ANSWER = 4000;

async function compose({ ctx }: IntercomSession, text: string): Promise<{ draft: Draft; remark: string }> {
  const mentions = findMentions(text, ctx.cwd);
  const attachments = await Promise.all(mentions.map(({ name }) => attachFile(name, ctx.cwd)));
  const names = mentions.map(({ name, outside }) => (outside ? `${name} (outside this project)` : name));
  const content = attachments.length > 0 ? { text, attachments } : { text };
  const remarks = [...(names.length > 0 ? [`attached ${names.join(", ")}`] : []), ...guessesIn(content)];
  return { draft: { content, byHand: true }, remark: remarks.map((remark) => ` · ${remark}`).join("") };
}

export async function sendByHand(session: IntercomSession, to: string, text: string, mode: Mode): Promise<string> {
  const { draft, remark } = await compose(session, text);
  if (mode === "question") return (await askByHand(session, to, draft)) + remark;

  const { outgoing } = session.conversation;
  const deliver = async (address: Address, broadcast?: number): Promise<string> => {
    const delivery = await outgoing.send(address, { ...draft, broadcast, noWake: mode === "note" || undefined });
    return outgoing.describe(delivery, "Message", labelOf(delivery.recipient));
  };
  if (!groupOf(to)) return (await deliver({ to })) + remark;
  const peers = await everyoneElse(session.client, { to });
  const attempts = await fanOut(peers, (peer) => deliver(addressOf(peer), 1));
  const lines = attempts.map((attempt) => ("error" in attempt ? attempt.error.message : attempt.result));
  return lines.join("\n") + remark + describeOutsiders(session.client, peers);
}

/** Resolves once the question is on its way. The answer goes into the transcript, and wakes nothing. */
function askByHand(session: IntercomSession, to: string, draft: Draft): Promise<string> {
  const { client, conversation } = session;
  return new Promise((resolve, reject) => {
    let fail: (error: unknown) => void = reject;
    const onSent = ({ id }: Message, target: Session): void => {
      conversation.outgoing.noteSent({ recipient: target, id }, draft);
      fail = (error) => session.notify(`Your question was not answered: ${messageOf(error)}`, "warning");
      resolve(`Question sent to ${labelOf(target)}; the answer will appear here`);
    };
    client.ask({ to }, draft, { onSent }).then(
      (mail) => {
        conversation.outgoing.noteAnswer(mail);
        const message = { ...mail.message, question: preview(draft.content.text) };
        session.guard(() => conversation.receive({ ...mail, message }, { wakes: false, forPerson: true }));
        resolve(`${labelOf(mail.from)} has answered`);
      },
      (error: unknown) => fail(error),
    );
  });
}

/** The open asks that the person can answer: their own first, then the model's. */
export function asksForHand({ client }: IntercomSession): OpenAsk[] {
  return [...client.personAsks.values(), ...questionsElsewhere(client), ...client.openAsks.values()];
}

export async function cancelByHand({ client, conversation }: IntercomSession, messageId: string): Promise<string> {
  const { state, to } = await client.cancel(messageId);
  conversation.waits.forget(messageId);
  return state === "read"
    ? `Too late: ${labelOf(to)} has read it, and is told not to act on it.`
    : (describeUnsettled(state, labelOf(to)) ?? `Cancelled. ${labelOf(to)} will not read it.`);
}

export async function cancelTaskByHand({ client }: IntercomSession, messageId: string): Promise<string> {
  const { from, to } = await client.call("cancel_task", { messageId });
  return `Cancelled the task of ${labelOf(to)}. ${labelOf(from)} is told.`;
}

export async function stopByHand({ client }: IntercomSession, to: string): Promise<string> {
  const attempts = await stopSessions(client, to, `the person at ${oneLine(labelOf(client.self), 100)}`);
  return attempts.map(describeStop).join("\n");
}

export async function closeByHand({ client }: IntercomSession, to: string): Promise<string> {
  return reportClosing(await closeSessions(client, to));
}

export async function continueByHand({ client }: IntercomSession, to: string): Promise<string> {
  return (await continueSessions(client, to)).map(describeContinue).join("\n");
}

export async function answerByHand(session: IntercomSession, open: Envelope, text: string): Promise<string> {
  const { client, conversation } = session;
  const name = labelOf(open.from);
  if (!asksForHand(session).some(({ key }) => key === open.key)) {
    throw new IntercomError(
      "E_REPLY_TARGET",
      `That ask has been answered or withdrawn. Send ${name} a message instead.`,
    );
  }
  const { draft, remark } = await compose(session, text);
  if (!client.personAsks.has(open.key) && !client.openAsks.has(open.key)) {
    await client.call("answer", {
      messageId: open.message.id,
      answer: { id: crypto.randomUUID(), content: draft.content },
    });
    return `Answered ${name}${remark}`;
  }
  const confirmation = await conversation.outgoing.reply(replyTargetOf(open), draft);

  const outcome = conversation.outgoing.describe(confirmation, "Reply", name) + remark;
  if (open.message.human) return outcome;

  conversation.inbox.calm(open.key);
  const answer = oneLine(text.replace(/\s+/g, " "), LONGEST_QUOTED_ANSWER);
  const news = `Your user has answered the ask from ${quoted(displayName(open.from))} (${quoted(gistOf(open))}) by hand, so do not answer it again. The answer was: ${answer}`;
  conversation.post({ ...notice(`answered-${open.key}`, news), caption: `You answered ${name}: ${answer}` });
  return outcome;
}
