import { attachFile } from "../client/attachments.ts";
import type { Draft } from "../client/client.ts";
import { decodeText } from "../client/decode.ts";
import { IntercomError } from "../protocol/errors.ts";
import { LIMITS } from "../protocol/limits.ts";
import { tooLarge } from "../protocol/messages.ts";

export interface InputOptions {
  to?: string;
  text?: string;
  attach?: string[];
  /** False under `--no-wake`. */
  wake?: boolean;
}

export function usageError(text: string): IntercomError {
  return new IntercomError("E_INVALID_ARGUMENT", text);
}

/** The recipient and the message, from the words given, the flags that can stand for them, and standard input. */
export async function readMessage(words: string[], options: InputOptions): Promise<{ to: string; draft: Draft }> {
  const rest = [...words];
  const to = options.to ?? rest.shift();
  const given = options.text ?? rest.shift();
  if (!to) throw usageError('Name the recipient. "pi-intercom list" shows who is there.');
  if (rest.length > 0) {
    const advice =
      options.to || options.text ? "Give the recipient and the text once each." : "Put the text in quotes.";
    throw usageError(`"${rest[0]}" is one argument too many. ${advice}`);
  }

  const attachments =
    options.attach && (await Promise.all(options.attach.map((path) => attachFile(path, process.cwd()))));
  const text = given ?? (process.stdin.isTTY ? "" : await readStandardInput());
  if (!text.trim() && !attachments) throw usageError("There is no text. Give it as an argument or on standard input.");
  return { to, draft: { content: { text, attachments }, noWake: options.wake === false || undefined } };
}

async function readStandardInput(): Promise<string> {
  const chunks: Buffer[] = [];
  let bytes = 0;
  for await (const chunk of process.stdin as AsyncIterable<Buffer>) {
    chunks.push(chunk);
    bytes += chunk.length;
    if (bytes > 2 * LIMITS.messageBytes) throw tooLarge(bytes, LIMITS.messageBytes);
  }
  const text = decodeText(Buffer.concat(chunks));
  if (text === undefined) throw usageError("Standard input is not text. Save it to a file and send the path.");
  return text.replace(/\r?\n$/, "");
}
