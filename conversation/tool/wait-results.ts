import { addressOf } from "../../client/mail/fan-out.ts";
import { hasSimplyLeft, leftError } from "../../client/wait.ts";
import { IntercomError } from "../../protocol/errors.ts";
import { shortMessageId } from "../../protocol/messages.ts";
import { displayName, whereElse } from "../../protocol/names.ts";
import { describeStuck, describeUnanswered } from "../../protocol/outlook.ts";
import { isPersonNeeded, PERSON } from "../../protocol/state.ts";
import type { Conversation } from "../conversation.ts";
import type { Passage } from "../mail/budget.ts";
import type { Mail, Role } from "../mail/mail.ts";
import { type AnswerStyle, boldSafeName, describeAnswer, describeMail, plain } from "../mail/wording.ts";
import type { Interruption, Question, StuckOn } from "../waits/wait-end.ts";
import type { Ended } from "../waits/waits.ts";
import { failure, type Outcome } from "./call.ts";
import { withLastWords } from "./peek.ts";

// What the model is told when a wait ends.

const MOST_NAMED = 10;
const REST_IS_STUCK = "Nothing that you still wait for can make progress now, which ended the wait.";
const USER_IS_CALLED =
  "Your user has been called for that, so do not ask them too. End your turn or carry on: the result will wake you.";

/** How the two tools differ in what they say. */
export interface WaitWording {
  /** The call that goes on waiting. */
  waitCall: string;
  /** What to call the asked session. */
  as?: string;
  /** The wait was for any mail, not for one answer. */
  wantsAnyMail?: boolean;
}

export const INTERCOM_WORDING: WaitWording = { waitCall: 'intercom({ action: "wait" })' };

/** `open` are the questions that the wait was for. */
export async function waitOutcome(
  conversation: Conversation,
  end: Ended,
  open: Question[],
  wording: WaitWording,
): Promise<Outcome> {
  if (end.kind === "answer") {
    const { ask, mail } = end;
    const details = { messageId: ask.id, peer: displayName(mail.from), answered: true, mailKeys: [mail.key] };
    return {
      text: [answerOf(conversation, end, { as: wording.as, standsAlone: !conversation.harness.addsMailToResults })],
      details,
    };
  }
  if (end.kind === "stuck") return stuckOutcome(conversation, end.on, wording);
  if (end.kind === "rest-stuck") return restStuckOutcome(conversation, end.on, wording);
  if (end.kind !== "interrupted") {
    return failure(new IntercomError("E_TIMEOUT", `Nothing came in time. ${describeOpen(open, wording)}`.trim()));
  }
  // Typing settles a question for `@user`, though the broker may not yet have said so.
  const hasTyped = end.cause === "user" && !conversation.client.profile.subagent;
  const unsettled = open.filter(({ target }) => !hasTyped || target.id !== PERSON);
  return interruptedOutcome(conversation, end.cause, unsettled, wording);
}

function interruptedOutcome(
  conversation: Conversation,
  cause: Interruption,
  open: Question[],
  wording: WaitWording,
): Outcome {
  const mail = takeMail(conversation, wording.wantsAnyMail ? "awaited" : "joins", wording);
  const [first] = open;
  const answered = mail.batch.some(({ answers }) => answers && wording.wantsAnyMail);
  const peer = first && !wording.wantsAnyMail ? { messageId: first.message.id, peer: displayName(first.target) } : {};
  const details = { ...peer, answered, mailKeys: mail.keys };

  const came = describeInterruption(cause, wording.as ?? (first ? boldSafeName(first.target) : ""));
  const isForMail = cause !== "user" && cause !== "done";
  const isElsewhere = isForMail && mail.keys.length === 0;
  const where = isElsewhere ? " You will find it among this step's results, or after them." : "";
  if (answered) return { text: mail.passages, trailer: first ? `\n\n${describeOpen(open, wording)}` : "", details };
  const heading = first
    ? `**Not the answer:** ${came}${where} It is not approval. ${describeOpen(open, wording)}`
    : came + where;
  return { text: [plain(heading), ...mail.passages], details };
}

export function answerOf(
  conversation: Conversation,
  { ask, mail }: Ended & { kind: "answer" },
  style: AnswerStyle,
): Passage {
  const answer: Mail = { ...mail, wakes: true, answers: ask };
  conversation.outgoing.noteAnswer(answer);
  conversation.takeAnswer(answer);
  return describeAnswer(answer, conversation.reader, style);
}

/** Everything in the inbox, so that the order holds. If the result is never recorded, it goes back there. */
export function takeMail(
  conversation: Conversation,
  role: Role,
  wording: WaitWording,
): { batch: Mail[]; keys: string[]; passages: Passage[] } {
  const batch = conversation.inbox.takeForTool();
  conversation.hear(batch, role);
  const { reader } = conversation;
  const passages = batch.map((mail) =>
    mail.answers && wording.wantsAnyMail && !mail.message.expectsReply
      ? describeAnswer(mail, reader, { as: wording.as, namesQuestion: true })
      : describeMail(mail, reader),
  );
  return { batch, keys: batch.map(({ key }) => key), passages };
}

export function describeInterruption(cause: Interruption, target: string): string {
  return {
    user: "Your user has written to you, which ended the wait. If their words do not follow, end your turn to get them.",
    person: "A person has written to this session, which ended the wait.",
    ask: "Another session is asking you something, which ended the wait.",
    note: `${target} sent a note instead.`,
    failure: "A notice about a task has come, which ended the wait.",
    done: "No task of yours is open now.",
    mail: "Mail has come.",
  }[cause];
}

/** Says who is held up, and then shows the mail that the wait has gathered. */
function restStuckOutcome(conversation: Conversation, stuck: StuckOn[], wording: WaitWording): Outcome {
  const { batch, keys, passages } = takeMail(conversation, "awaited", wording);
  const heading = [REST_IS_STUCK, ...listStuck(conversation, stuck), ...adviceOn(stuck, wording)].join("\n");
  const answered = batch.some(({ answers }) => answers);
  return { text: [plain(heading), ...passages], details: { answered, mailKeys: keys } };
}

/** Who is held up by what, a line for each. */
function listStuck(conversation: Conversation, stuck: StuckOn[]): string[] {
  const lines = [...new Set(stuck.map((on) => describeStuckOn(conversation, on)))];
  const more = lines.length > MOST_NAMED ? [`Nor can ${lines.length - MOST_NAMED} more.`] : [];
  return [...lines.slice(0, MOST_NAMED), ...more];
}

function adviceOn(stuck: StuckOn[], wording: WaitWording): string[] {
  const questions = stuck.flatMap(({ question }) => question ?? []);
  const tasks = stuck.filter(({ task }) => task).length;
  const isCalled = stuck.every((on) => on.task && "state" in on.stuck && isPersonNeeded(on.stuck.state));
  return [
    describeOpen(questions, wording),
    tasks > 0 && `Your ${tasks === 1 ? "task stays" : "tasks stay"} open.`,
    isCalled && USER_IS_CALLED,
    !isCalled &&
      questions.length < stuck.length &&
      "Write to whoever waits for you, tell your user what needs a person, or carry on. Another wait will not end for the same reason.",
  ].flatMap((line) => line || []);
}

async function stuckOutcome(conversation: Conversation, stuck: StuckOn[], wording: WaitWording): Promise<Outcome> {
  const lines = listStuck(conversation, stuck);
  const text = [...lines, ...adviceOn(stuck, wording)].join(lines.length > 1 ? "\n" : " ");
  const [only, another] = stuck;
  const hasLeft = only && !another && !only.question && !only.task && hasSimplyLeft(only.stuck);
  const outcome = failure(hasLeft ? leftError(only.to) : new IntercomError("E_TARGET_UNABLE", text));
  const lastWords = only?.question && !another ? await lastWordsOn(conversation, only.question) : undefined;
  return { ...outcome, text: [withLastWords(outcome.text, lastWords)] };
}

export function describeStuckOn({ client }: Conversation, { to, question, task, stuck }: StuckOn): string {
  const name = displayName(to) + whereElse(to, client.profile.cwd);
  if (question)
    return `${name} cannot answer: ${describeUnanswered(stuck, client.id)}. A person there may still answer by hand.`;
  return `${name} cannot make progress${task ? " on your task" : ""}: ${describeStuck(stuck, client.id)}.`;
}

/** A model often writes its answer as ordinary text. What it wrote before it had read the question is no answer. */
export async function lastWordsOn(
  { client }: Conversation,
  { message, target }: Question,
): Promise<string | undefined> {
  const { lastWords, lastWordsAt = 0 } = (await client.call("peek", addressOf(target)).catch(() => undefined)) ?? {};
  return lastWordsAt >= message.timestamp ? lastWords : undefined;
}

export function describeOpen(open: Question[], { waitCall }: WaitWording): string {
  if (open.length === 0) return "";
  const named = open
    .slice(0, MOST_NAMED)
    .map(({ message, target }) => `ask ${shortMessageId(message.id)} to ${displayName(target)}`);
  const which = named.join(", ") + (open.length > MOST_NAMED ? ", and more" : "");
  const subject = open.length === 1 ? `Your question (${which}) is` : `Your questions (${which}) are`;
  return `${subject} still open, so do not ask again. Use ${waitCall} to go on waiting, or carry on: an answer will arrive as a message.`;
}
