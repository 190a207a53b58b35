import type { Draft } from "../../client/client.ts";
import { EVERYONE, everyoneElse, fanOut } from "../../client/fan-out.ts";
import type { AskOutcome } from "../../client/waiters.ts";
import type { IntercomSession } from "../../extension/session.ts";
import type { Address } from "../../protocol/addresses.ts";
import { displayName } from "../../protocol/names.ts";
import type { Session } from "../../protocol/schemas.ts";
import { waitingText } from "../../ui/tool-rows.ts";
import type { Passage } from "../mail/budget.ts";
import { bodyOf, boldSafeName, describeMail, Fence } from "../mail/wording.ts";
import { ask } from "../outgoing.ts";
import type { Outcome, ToolCall } from "./call.ts";
import type { IntercomArguments } from "./parameters.ts";
import { draftOf, requireAddress } from "./send.ts";

/** Asks on the model's behalf, showing the person who is being waited for. `targets` is shared by a broadcast. */
export async function askAndWait(
  { session, signal, progress }: ToolCall,
  address: Address,
  draft: Draft,
  timeoutMs: number | undefined,
  targets = new Set<Session>(),
): Promise<AskOutcome> {
  const { roster } = session;
  const since = Date.now();
  const showProgress = (): void => {
    const latest = [...targets].map((target) => roster.sessions.find(({ id }) => id === target.id) ?? target);
    session.guard(() => progress(waitingText(latest, Date.now() - since)));
  };
  let stop = (): void => undefined;
  const onSent = (_: unknown, target: Session): void => {
    if (!session.ctx.hasUI) return;
    targets.add(target);
    const stopViewing = roster.view(showProgress);
    stop = () => {
      targets.delete(target);
      stopViewing();
    };
  };
  try {
    return await ask(session, address, draft, { timeoutMs, signal, blocking: true, onSent });
  } finally {
    stop();
  }
}

/**
 * The tool result for how an ask ended. The mail in it is taken from the inbox, so that it is shown once;
 * if pi never records the result, it goes back there. With a `fence`, the answer can stand among others.
 */
export function askOutcome(
  session: IntercomSession,
  outcome: AskOutcome,
  options: { as?: string; fence?: Fence } = {},
): Outcome & { text: Passage[]; details: { mailKeys: string[] } } {
  const { courier } = session;
  const { kind, mail, askId } = outcome;
  const name = options.as ?? boldSafeName(mail.from);
  const details = { messageId: askId, peer: displayName(mail.from), answered: kind === "answer" };

  if (kind === "answer") {
    courier.receive(mail);
    courier.inbox.take(({ key }) => key === mail.key);
    const [heading, body] = [`**Reply from ${name}:**`, bodyOf(mail.message)];
    const passage = options.fence?.around(heading, body) ?? { before: `${heading}\n`, body, after: "" };
    return { text: [passage], details: { ...details, mailKeys: [mail.key] } };
  }

  // Its earlier mail comes too, to keep the order.
  const notes = courier.inbox.take(({ from }) => from.id === mail.from.id);
  courier.run.hear(notes, "joins");
  const fence = options.fence ?? new Fence();
  const heading = `**Not the answer:** ${name} sent a note instead. It is not approval. Your question (ask ${askId}) is still open, and its answer will arrive as a message.`;
  const text: Passage[] = [
    { before: heading, body: "", after: "" },
    ...notes.map((note) => describeMail(note, courier.reader, fence)),
  ];
  return { text, trailer: fence.explanation, details: { ...details, mailKeys: notes.map(({ key }) => key) } };
}

export async function askAction(call: ToolCall, args: IntercomArguments): Promise<Outcome> {
  const { session } = call;
  requireAddress(args);
  const draft = await draftOf(session, args);
  if (args.to !== EVERYONE) return askOutcome(session, await askAndWait(call, args, draft, args.timeoutMs));

  const fence = new Fence();
  const targets = new Set<Session>();
  const attempts = await fanOut(await everyoneElse(session.client, args.cwd), async ({ id }) =>
    askOutcome(session, await askAndWait(call, { to: id }, draft, args.timeoutMs, targets), { fence }),
  );
  const text = attempts.flatMap((attempt): Passage[] => {
    if ("result" in attempt) return attempt.result.text;
    const { code, message } = attempt.error;
    return [{ before: `**No reply from ${boldSafeName(attempt.session)}:** ${code}: `, body: message, after: "" }];
  });
  const mailKeys = attempts.flatMap((attempt) => ("result" in attempt ? attempt.result.details.mailKeys : []));
  return { text, trailer: fence.explanation, details: { mailKeys } };
}
