import type { Draft } from "../../client/client.ts";
import { type Attempt, addressOf, describeOutsiders, everyoneElse, fanOut } from "../../client/mail/fan-out.ts";
import { type Address, groupOf } from "../../protocol/addresses.ts";
import { IntercomError } from "../../protocol/errors.ts";
import type { Conversation } from "../conversation.ts";
import type { Passage } from "../mail/budget.ts";
import { boldSafeName } from "../mail/wording.ts";
import type { Ending, Question } from "../waits.ts";
import type { Arguments } from "./arguments.ts";
import { failure, type Outcome, type ToolCall } from "./call.ts";
import { destinationOf } from "./destination.ts";
import { draftOf, requireAddress } from "./draft.ts";
import {
  answerOf,
  describeOpen,
  endingOutcome,
  lastWordsOn,
  takeMail,
  unable,
  INTERCOM_WORDING as WORDING,
  whatCame,
} from "./endings.ts";
import { withLastWords } from "./peek.ts";

export interface Asked {
  ending: Ending;
  /** The question, which is still open unless `ending` is its answer. */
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
  const ending = await waits.ask(
    address,
    { ...draft, within },
    {
      timeoutMs,
      signal,
      onSent(message, target) {
        question = { message, target };
        outgoing.noteSent(target, message.id, draft);
      },
    },
  );
  return { ending, question };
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
  const destination = await destinationOf(conversation.client, args);
  if (destination.opensPane) await conversation.harness.approve(destination.label, draft, call.signal);
  if (groupOf(args.to)) return askEveryone(call, { ...draft, broadcast: 1 }, args);
  const { address: reached, annotate } = await destination.reach(call.signal);
  const { ending, question } = await askAndWait(call, reached, draft, args.timeoutMs);
  return annotate(await endingOutcome(conversation, ending, question ? [question] : [], WORDING));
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
    const { ending, question } = attempt.result;
    if (ending.kind === "answer") {
      mailKeys.push(ending.mail.key);
      return answerOf(conversation, ending, {});
    }
    if (question) open.push(question);
    if (ending.kind === "unable") {
      const { before, body } = none(`E_TARGET_UNABLE: ${unable(conversation, ending)}`);
      return withLastWords(before + body, await lastWordsOn(conversation, ending.question));
    }
    return none(ending.kind === "interrupted" ? whatCame(ending.cause, "it") : "The wait timed out.");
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
