import { existsSync } from "node:fs";
import type { Draft } from "../client/client.ts";
import { attachFile, attachmentOf, readAll } from "../client/mail/attachments.ts";
import { IntercomError } from "../protocol/errors.ts";
import { guessesIn } from "../protocol/messages.ts";
import type { Attachment, Kind } from "../protocol/schemas/message.ts";
import { type Decoded, decodeText } from "../system/decode.ts";
import { workingDirectory } from "../util/directories.ts";
import { complain } from "./output.ts";

export interface InputOptions {
  to?: string;
  text?: string;
  attach?: string[];
  kind?: Kind;
  /** False under `--no-wake`. */
  wake?: boolean;
}

const STANDARD_INPUT = ["-", "/dev/stdin"];

export function usageError(text: string): IntercomError {
  return new IntercomError("E_INVALID_ARGUMENT", text);
}

/** The recipient and the message, from the words given, the flags that can stand for them, and standard input. */
export async function readMessage(words: string[], options: InputOptions): Promise<{ to: string; draft: Draft }> {
  const { attach = [] } = options;
  const rest = [...words];
  const to = options.to ?? rest.shift();
  const textWord = options.text === undefined ? rest.shift() : undefined;
  const given = options.text ?? textWord;
  if (!to) throw usageError('Name the recipient. "pi-intercom list" shows who is there.');
  const stray = attach.length > 0 ? [textWord, ...rest].find((word) => word && existsSync(word)) : undefined;
  const globAdvice =
    stray &&
    `"${stray}" is a file: --attach takes one, and the shell has turned a pattern into several. Give --attach once for each.`;
  if (rest.length > 0) {
    const advice =
      options.to || options.text ? "Give the recipient and the text once each." : "Put the text in quotes.";
    throw usageError(`"${rest[0]}" is one argument too many. ${globAdvice ?? advice}`);
  }
  if (globAdvice) complain(`warning: the text is the name of a file that was not attached. ${globAdvice}`);

  const readers = attach.filter((path) => STANDARD_INPUT.includes(path)).length + Number(given === "-");
  if (readers > 1)
    throw usageError('Standard input can be read only once. Use "-" for the text or for one attachment.');
  const attachments = attach.length > 0 ? await Promise.all(attach.map(attachment)) : undefined;
  const readsText = given === "-" || (given === undefined && readers === 0 && !process.stdin.isTTY);
  const { text, guessedEncoding } = readsText ? await readText() : { text: given ?? "", guessedEncoding: undefined };
  if (!text.trim() && !attachments) throw usageError("There is no text. Give it as an argument or on standard input.");

  const content = { text, attachments, guessedEncoding };
  for (const guess of guessesIn(content)) complain(`warning: ${guess}`);
  return { to, draft: { content, kind: options.kind, noWake: options.wake === false || undefined } };
}

async function attachment(path: string): Promise<Attachment> {
  if (!STANDARD_INPUT.includes(path)) return attachFile(path, workingDirectory(), true);
  return attachmentOf("standard input", await readAll(process.stdin));
}

async function readText(): Promise<Decoded> {
  const decoded = decodeText(await readAll(process.stdin));
  if (!decoded) throw usageError("Standard input is not text. Save it to a file and send the path.");
  return { ...decoded, text: decoded.text.replace(/\r?\n$/, "") };
}
