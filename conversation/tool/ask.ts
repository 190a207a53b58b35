import type { Draft } from "../../client/client.ts";
import { type Attempt, addressOf, describeOutsiders, everyoneElse, fanOut } from "../../client/mail/fan-out.ts";
import { type Address, groupOf } from "../../protocol/addresses.ts";
import { errnoOf, IntercomError, messageOf } from "../../protocol/errors.ts";
import { meansPerson } from "../../protocol/person.ts";
import type { Conversation } from "../conversation.ts";
import type { Passage } from "../mail/budget.ts";
import { boldSafeName } from "../mail/wording.ts";
import type { Question } from "../waits/wait-end.ts";
import type { Ended } from "../waits/waits.ts";
import type { Arguments } from "./arguments.ts";
import { failure, type Outcome, type ToolCall } from "./call.ts";
import { destinationOf } from "./destination.ts";
import { draftOf, requireAddress } from "./draft.ts";
import { withLastWords } from "./peek.ts";
import {
  answerOf,
  describeInterruption,
  describeOpen,
  describeStuckOn,
  lastWordsOn,
  takeMail,
  INTERCOM_WORDING as WORDING,
  waitOutcome,
} from "./wait-results.ts";

export interface Asked {
  end: Ended;
  /** The question, which is still open unless `end` is its answer. */
  question: Question | undefined;
}

/** Asks on the model's behalf, and waits until there is something to tell it. */
export async function askAndWait(
  { conversation: { harness, outgoing, waits }, signal }: ToolCall,
  address: Address,
  draft: Draft,
  timeoutMs: number | undefined,
): Promise<Asked> {
  await harness.ready();
  let question: Question | undefined;
  const within = harness.within.length > 0 ? harness.within : undefined;
  const end = await waits.ask(
    address,
    { ...draft, within },
    {
      timeoutMs,
      signal,
      onSent(message, target) {
        question = { message, target };
        outgoing.noteSent({ recipient: target, id: message.id }, draft);
      },
    },
  );
  return { end, question };
}

/** Counts an ask, or refuses it. An ask cannot go without its wake as a note can, because it would never be answered. */
export function guardAsk(
  { guard, harness, wakeCount }: Conversation,
  address: string,
): Pick<Draft, "hops" | "thread" | "wakes"> | Outcome {
  const { isOver, ...stamp } = guard.stamp(address);
  if (!isOver) return { ...stamp, wakes: wakeCount.count || undefined };
  harness.warn("Intercom loop guard: stopped a run of asks with no work in between.");
  const text = "Loop guard: this exchange has gone on with no work in between, so the ask was not sent. Stop here.";
  return { ...failure(new IntercomError("E_LOOP_GUARD", text)), endsRun: guard.noteStop() };
}

export async function askAction(call: ToolCall, args: Arguments): Promise<Outcome> {
  const { conversation } = call;
  const address = requireAddress(args);
  const written = await draftOf(conversation, args);
  const stamp = guardAsk(conversation, address);
  if ("text" in stamp) return stamp;

  const draft = { ...written, ...stamp };
  const destination = await destinationOf(conversation, args);
  if (destination.opensPane) await conversation.harness.approve(destination.label, draft, call.signal);
  if (groupOf(args.to)) return askEveryone(call, { ...draft, broadcast: 1 }, args);
  const { address: reached, annotate } = await destination.reach(call.signal);
  const { end, question } = await askAndWait(call, reached, draft, args.timeoutMs).catch((error: unknown) => {
    if (!meansPerson(args.to) || errnoOf(error) !== "E_ASK_TIMEOUT") throw error;
    const advice =
      "Do what does not depend on it, or end your turn: the answer will wake you, and your tasks stay open.";
    throw new IntercomError("E_ASK_TIMEOUT", `${messageOf(error)} ${advice}`);
  });
  return annotate(await waitOutcome(conversation, end, question ? [question] : [], WORDING));
}

async function askEveryone(call: ToolCall, draft: Draft, { to, cwd, timeoutMs }: Arguments): Promise<Outcome> {
  const { conversation } = call;
  const everyone = await everyoneElse(conversation.client, { to, cwd });
  const outsiders = describeOutsiders(conversation.client, everyone);
  const attempts = await fanOut(everyone, (session) => askAndWait(call, addressOf(session), draft, timeoutMs));
  const mailKeys: string[] = [];
  const open: Question[] = [];
  const passageOf = async (attempt: Attempt<Asked>): Promise<Passage> => {
    const none = (why: string): Passage => ({
      before: `**No reply from ${boldSafeName(attempt.session)}:** `,
      body: why,
      after: "",
    });
    if ("error" in attempt) return none(`${attempt.error.code}: ${attempt.error.message}`);
    const { end, question } = attempt.result;
    if (end.kind === "answer") {
      mailKeys.push(end.mail.key);
      return answerOf(conversation, end, {});
    }
    if (question) open.push(question);
    const [on] = end.kind === "stuck" ? end.on : [];
    if (on?.question) {
      const { before, body } = none(`E_TARGET_UNABLE: ${describeStuckOn(conversation, on)}`);
      return withLastWords(before + body, await lastWordsOn(conversation, on.question));
    }
    return none(end.kind === "interrupted" ? describeInterruption(end.cause, "it") : "The wait timed out.");
  };
  const text = await Promise.all(attempts.map(passageOf));
  if (open.length === 0) return { text, trailer: outsiders, details: { mailKeys } };
  const mail = takeMail(conversation, "joins", WORDING);
  return {
    text: [...text, ...mail.passages],
    trailer: `\n\n${describeOpen(open, WORDING)}${outsiders}`,
    details: { mailKeys: [...mailKeys, ...mail.keys] },
  };
}
