import { guessesIn } from "../protocol/messages.ts";
import { displayName } from "../protocol/names.ts";
import type { Message } from "../protocol/schemas/message.ts";
import type { SessionRef } from "../protocol/schemas/session.ts";
import { wellFormedValue } from "../util/characters.ts";
import { inertText, oneLine } from "../util/text.ts";

export interface OutputOptions {
  json?: boolean;
}

/** What JSON leaves unescaped although a terminal acts on it. */
const UNSAFE_IN_JSON = /[\u007f-\u009f\u061c\u200e\u200f\u2028-\u202e\u2066-\u2069]/g;

/** Prints `value` as one line of JSON, or else `text`. Resolves once it is written; rejects if the reader has gone. */
export function print({ json }: OutputOptions, value: unknown, text: string): Promise<void> {
  const escaped = (character: string): string => `\\u${character.charCodeAt(0).toString(16).padStart(4, "0")}`;
  const output = json ? JSON.stringify(wellFormedValue(value)).replace(UNSAFE_IN_JSON, escaped) : inertText(text);
  if (output === "") return Promise.resolve();
  return new Promise((resolve, reject) => {
    process.stdout.write(output.endsWith("\n") ? output : `${output}\n`, (error) =>
      error ? reject(error) : resolve(),
    );
  });
}

export function complain(text: string): void {
  process.stderr.write(`pi-intercom: ${oneLine(text)}\n`);
}

export function contentOf({ content }: Message): string {
  const attachments = (content.attachments ?? []).map(({ name, content: body }) => `--- ${oneLine(name)} ---\n${body}`);
  return [content.text, ...attachments].join("\n");
}

/** A peer's text, which then cannot pass for a heading. */
export function indented(text: string): string {
  return inertText(text).trimEnd().replace(/^/gm, "  ");
}
export function block(heading: string, message: Message, ...footnotes: string[]): string {
  const body = indented(contentOf(message));
  return [oneLine(heading), body, ...[...guessesIn(message.content), ...footnotes].map((note) => oneLine(note))].join(
    "\n",
  );
}

export function route(from: SessionRef, to: SessionRef): string {
  return `${displayName(from)} → ${displayName(to)}`;
}

export function kindOf({ expectsReply, replyTo, id, byHand, human, task, kind }: Message): string {
  return `${expectsReply ? "ask" : task && kind ? "task" : kind === "result" ? kind : "message"} ${id}${replyTo ? `, in reply to ${replyTo}` : ""}${human ? ", for a person" : ""}${byHand ? ", by hand" : ""}`;
}
