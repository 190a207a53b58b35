import { LIMITS } from "../../protocol/limits.ts";
import { BROKER, type Envelope, gistOf, guessesIn, shortMessageId } from "../../protocol/messages.ts";
import { displayName, shortId, whereElse } from "../../protocol/names.ts";
import type { AskState, Message } from "../../protocol/schemas/message.ts";
import type { Session, SessionRef } from "../../protocol/schemas/session.ts";
import { PERSON } from "../../protocol/state.ts";
import { formatDuration, oneLine } from "../../util/text.ts";
import type { Passage } from "./budget.ts";
import { isOwnNotice, type Mail } from "./mail.ts";

/** Mail younger than this is not given an age. */
const FRESH_MS = 1000;

const MOST_NAMED = 5;

/** What the wording depends on, about the session that reads it. */
export interface Reader {
  self: Session;
  stateOf(ask: Envelope): AskState | undefined;
  hasLeft(sender: Session): boolean;
  /** False without the `intercom` tool. */
  canReply: boolean;
  /** The call that answers this ask, unless hints are turned off. */
  hintFor(ask: Envelope): string | undefined;
}

/** A peer's name inside Markdown emphasis, which it must not be able to close. */
export function boldSafeName(session: SessionRef): string {
  return displayName(session).replaceAll("*", "\\*");
}

export function quoted(text: string, maxChars = 256): string {
  return JSON.stringify(oneLine(text, maxChars));
}

/** The text and then the attachments, each in a fence longer than any that it holds. */
export function bodyOf(message: Message): string {
  return bodyInParts(message).body;
}

export function bodyInParts({ content }: Message): Pick<Passage, "body" | "parts"> {
  const attachments = (content.attachments ?? []).map(({ type, name, content: text, language = "" }) => {
    let fence = "```";
    while (text.includes(fence)) fence += fence;
    const info = /^[\w+#.-]+$/.test(language) ? language : "";
    return `Attached ${type}: ${oneLine(name, 256)}\n${fence}${info}\n${text}\n${fence}`;
  });
  const parts = [content.text, ...attachments];
  return { body: parts.join("\n\n"), parts };
}

export function plain(text: string): Passage {
  return { before: "", body: text, after: "" };
}

export function describeMail(mail: Mail, reader: Reader): Passage {
  const { from, message } = mail;
  if (message.worker) return describeNotice(mail);
  if (from.id === PERSON) return describeUsersAnswer(mail, true);
  const place = from.cwd ? ` (${oneLine(from.cwd, 300)})` : "";
  const heading = [`**From ${boldSafeName(from)}**${place}${factsOf(mail, reader)}`, ...remarksOn(mail, reader)];
  const hint = mail.about && reader.hintFor(mail.about);
  const after = hint ? ` ${hint}` : "";
  return {
    before: `${heading.join("\n")}\n`,
    ...bodyInParts(message),
    after,
    isPeerText: !isOwnNotice(mail),
    isByHand: message.byHand,
  };
}

/** The notice's first line is the broker's. Only the last words are the worker's. */
function describeNotice({ from, message }: Mail): Passage {
  const { id, content, ending, paused } = message;
  const { lastWords = "" } = ending ?? paused ?? {};
  const [line = ""] = content.text.split("\n", 1);
  const isCut = content.text.length - line.length > lastWords.length + 2;
  const heading = [
    `**Notice about ${boldSafeName(from)}** · session ${shortId(from.id)}`,
    ...(isCut
      ? [
          `The last words below are cut. For all of them, use action "status" with messageId ${quoted(shortMessageId(id))}.`,
        ]
      : []),
    ...userAnswersIn(message),
    oneLine(line),
  ];
  return { before: heading.join("\n") + (lastWords && "\n"), body: lastWords, after: "", isPeerText: lastWords !== "" };
}

/** Only the broker can send as `@user`, so these are no peer's words. */
function describeUsersAnswer({ message }: Mail, namesQuestion: boolean): Passage {
  const which = namesQuestion && message.question ? ` (to your question ${quoted(message.question)})` : "";
  return { before: `**Your user answers:**${which}\n`, ...bodyInParts(message), after: "" };
}

/** These stand outside the fence, where no peer can write. */
function userAnswersIn({ userAnswers = [] }: Message): string[] {
  return userAnswers.map(
    ({ asker, question, answer, isTyped }) =>
      `The intercom confirms that ${quoted(asker)} asked your user ${quoted(question, LIMITS.lastWordsChars)}, and that your user ${isTyped ? "next typed there" : "answered"} ${quoted(answer, LIMITS.lastWordsChars)}.`,
  );
}

/** An answer as a tool's result. One that stands alone there needs no fence: the result's own end bounds it. */
export function describeAnswer(
  mail: Mail,
  { self }: Reader,
  { as = boldSafeName(mail.from), standsAlone = false, namesQuestion = false }: AnswerStyle,
): Passage {
  const { from, message } = mail;
  if (from.id === PERSON) return describeUsersAnswer(mail, namesQuestion);
  const facts = [
    message.byHand && byHandAt(from),
    whereElse(from, self.cwd).trim(),
    namesQuestion && `to your question ${quoted(message.question ?? "")}`,
  ].filter(Boolean);
  const heading = [
    `**Reply from ${as}:**${facts.length > 0 ? ` (${facts.join(", ")})` : ""}`,
    ...crossing(mail),
    ...guessesIn(message.content),
    ...userAnswersIn(message),
  ];
  return {
    before: `${heading.join("\n")}\n`,
    ...bodyInParts(message),
    after: "",
    isPeerText: !standsAlone,
    isByHand: message.byHand,
  };
}

export interface AnswerStyle {
  /** What to call its sender. */
  as?: string | undefined;
  standsAlone?: boolean;
  namesQuestion?: boolean;
}

function byHandAt({ machine }: Mail["from"]): string {
  return machine ? `by hand on ${machine}` : "by hand";
}

function factsOf({ from, message, local }: Mail, reader: Reader): string {
  if (local || from.id === BROKER.id) return "";
  const age = Date.now() - message.timestamp;
  const facts = [
    from.subagent?.supervisorId === reader.self.id && "your subagent",
    `session ${shortId(from.id)}${reader.hasLeft(from) ? ", which has ended" : ""}`,
    `${message.expectsReply ? "ask" : message.task ? "task" : "message"} ${shortMessageId(message.id)}`,
    message.byHand && byHandAt(from),
    message.provenance && `sent by its extension ${quoted(message.provenance.extensionName)}`,
    message.retryOf && `a retry of ${shortMessageId(message.retryOf)}`,
    age >= FRESH_MS && `sent ${formatDuration(age)} ago`,
  ];
  return facts.flatMap((fact) => (fact ? ` · ${fact}` : [])).join("");
}

function remarksOn(mail: Mail, reader: Reader): string[] {
  const { question, replyTo, supersedes, muted, expectsReply } = mail.message;
  const remarks = [...crossing(mail), ...guessesIn(mail.message.content)];
  if (mail.message.missed)
    remarks.push(`For all of it, use action "status" with messageId ${quoted(shortMessageId(mail.message.missed))}.`);
  else if (mail.forPerson) remarks.push(`This answers a question that your user asked: ${quoted(question ?? "")}`);
  else if (question !== undefined) remarks.push(`Late answer to your question ${quoted(question)}`);
  else if (mail.message.resultOf && (mail.message.kind || mail.message.isLateResult))
    remarks.push(resultRemark(mail.message));
  else if (replyTo) remarks.push(`In reply to your message ${shortMessageId(replyTo)}.`);
  remarks.push(...userAnswersIn(mail.message));
  if (supersedes) {
    remarks.push(`This replaces its earlier message ${shortMessageId(supersedes)}; do not act on that one.`);
  }
  if (muted)
    remarks.push("Loop guard: this exchange went on with no work in between, so it woke nobody. Do not answer.");
  if (expectsReply) remarks.push(askRemark(mail, reader));
  if (mail.message.task && reader.canReply) remarks.push(taskRemark(mail.message));
  return remarks;
}

function resultRemark({ resultOf = [], isLateResult }: Message): string {
  return `This is the ${isLateResult ? "late " : ""}result of your ${namedTasks(resultOf)}, which ${isLateResult ? "had" : resultOf.length > 1 ? "have" : "has"} ended.`;
}

/** A guess may be wrong, and "thanks" needs no result. */
function taskRemark({ id, kind }: Message): string {
  return `${kind ? "This is a task for you." : "If this gives you work, it is a task for you."} ${resultHint(id)}`;
}

export function resultHint(taskId: string): string {
  return `When it is done: intercom({ action: "reply", kind: "result", replyTo: ${quoted(shortMessageId(taskId))}, message: "..." })`;
}

export function namedTasks(ids: string[]): string {
  const more = ids.length > MOST_NAMED ? ` and ${ids.length - MOST_NAMED} more` : "";
  return `${ids.length === 1 ? "task" : "tasks"} ${ids.slice(0, MOST_NAMED).map(shortMessageId).join(", ")}${more}`;
}

function crossing({ crossed, message }: Mail): string[] {
  const unread = message.crossed ?? crossed;
  if (unread === undefined) return [];
  return [
    `Crossed: written before its sender had read your message ${shortMessageId(unread)}, so no response to that.`,
  ];
}

function askRemark(ask: Envelope, reader: Reader): string {
  const state = reader.stateOf(ask);
  if (!state) return "This ask is no longer open: it has been answered, or its sender has gone.";
  if (!reader.canReply) return "You have no way to answer this ask, and its sender has been told. Your user can.";
  const isAwaited = state === "waiting" && !reader.hasLeft(ask.from);
  const standing = isAwaited ? "It is waiting for your answer." : "It has stopped waiting, but can be answered.";
  return [standing, reader.hintFor(ask)].filter(Boolean).join(" ");
}

export function replyHint(replyTo: string | undefined): string {
  return `Use ${replyCall(replyTo)}`;
}

export function replyCall(replyTo: string | undefined): string {
  const which = replyTo === undefined ? "" : `, replyTo: ${quoted(shortMessageId(replyTo))}`;
  return `intercom({ action: "reply", message: "..."${which} })`;
}

export function stillWaiting(ask: Envelope): string {
  return `${quoted(displayName(ask.from))} is still waiting for your answer to ${quoted(gistOf(ask))}.`;
}
