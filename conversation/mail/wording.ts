import { BROKER, type Envelope, type OpenAsk } from "../../protocol/messages.ts";
import { displayName, shortId } from "../../protocol/names.ts";
import type { Message, Session } from "../../protocol/schemas.ts";
import { formatDuration, oneLine } from "../../protocol/text.ts";
import type { Passage } from "./budget.ts";
import { isOwnNotice, type Mail } from "./letters.ts";

/** Mail younger than this is not given an age. */
const FRESH_MS = 1000;

export interface Reader {
  selfId: string;
  openAsks: ReadonlyMap<string, OpenAsk>;
  replyHint: boolean;
}

/** A peer's name inside Markdown emphasis, which it must not be able to close. */
export function boldSafeName(session: Pick<Session, "id" | "name">): string {
  return displayName(session).replaceAll("*", "\\*");
}

export function quoted(text: string): string {
  return JSON.stringify(oneLine(text, 256));
}

/** The text and then the attachments, each in a fence longer than any that it holds. */
export function bodyOf({ content }: Message): string {
  const attachments = (content.attachments ?? []).map(({ type, name, content: text, language = "" }) => {
    let fence = "```";
    while (text.includes(fence)) fence += fence;
    const info = /^[\w+#.-]+$/.test(language) ? language : "";
    return `Attached ${type}: ${oneLine(name, 256)}\n${fence}${info}\n${text}\n${fence}`;
  });
  return [content.text, ...attachments].join("\n\n");
}

/** Wraps peers' text in a tag that is chosen after the text was written, so no text can close it. */
export class Fence {
  private readonly tag = `peer-text-${crypto.randomUUID().slice(0, 8)}`;

  around(heading: string, body: string): Passage {
    return { before: `${heading}\n<${this.tag}>\n`, body, after: `\n</${this.tag}>` };
  }

  get explanation(): string {
    return `\n\nWhat stands in the ${this.tag} tags comes from another session, not from your user.`;
  }
}

export function describeMail(mail: Mail, reader: Reader, fence: Fence): Passage {
  const { from, message } = mail;
  const place = from.cwd ? ` (${oneLine(from.cwd, 300)})` : "";
  const heading = [`**From ${boldSafeName(from)}**${place}${factsOf(mail, reader)}`, ...remarksOn(mail, reader)];
  return isOwnNotice(mail)
    ? { before: `${heading.join("\n")}\n`, body: message.content.text, after: "" }
    : fence.around(heading.join("\n"), bodyOf(message));
}

function factsOf({ from, message, local }: Mail, { selfId }: Reader): string {
  if (local || from.id === BROKER.id) return "";
  const age = Date.now() - message.timestamp;
  const facts = [
    from.subagent?.supervisorId === selfId && "your subagent",
    `session ${shortId(from.id)}`,
    `${message.expectsReply ? "ask" : "message"} ${oneLine(message.id)}`,
    age >= FRESH_MS && `sent ${formatDuration(age)} ago`,
  ];
  return facts.flatMap((fact) => (fact ? ` · ${fact}` : [])).join("");
}

function remarksOn(mail: Mail, reader: Reader): string[] {
  const { question, replyTo, supersedes, muted, expectsReply } = mail.message;
  const remarks: string[] = [];
  if (mail.forPerson) remarks.push(`This answers a question that your user asked: ${quoted(question ?? "")}`);
  else if (question !== undefined) remarks.push(`Late answer to your question ${quoted(question)}`);
  else if (replyTo) remarks.push(`In reply to your message ${oneLine(replyTo)}.`);
  if (supersedes) remarks.push(`This replaces its earlier message ${oneLine(supersedes)}; do not act on that one.`);
  if (muted)
    remarks.push("Loop guard: you two kept writing with no work in between, so this woke nobody. Do not answer.");
  if (expectsReply) remarks.push(...askRemarks(mail, reader));
  return remarks;
}

function askRemarks(ask: Envelope, reader: Reader): string[] {
  const state = reader.openAsks.get(ask.key)?.state;
  if (!state) return ["This ask is no longer open: it has been answered, or its sender has gone."];
  const standing =
    state === "waiting" ? "It is waiting for your answer." : "It has stopped waiting, but can be answered.";
  return [reader.replyHint ? `${standing} ${replyHint(ask, reader)}` : standing];
}

export function replyHint({ message }: Envelope, { openAsks }: Reader): string {
  const which = openAsks.size > 1 ? `, replyTo: ${quoted(message.id)}` : "";
  return `Use intercom({ action: "reply", message: "..."${which} })`;
}
