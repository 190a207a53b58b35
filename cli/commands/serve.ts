import type { ChildProcessWithoutNullStreams } from "node:child_process";
import { once } from "node:events";
import { mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { PassThrough } from "node:stream";
import { setTimeout as sleep } from "node:timers/promises";
import type { Client } from "../../client/client.ts";
import { readAll } from "../../client/mail/attachments.ts";
import { replyTargetOf } from "../../client/mail/replies.ts";
import { errnoOf, messageOf } from "../../protocol/errors.ts";
import { BROKER, type Envelope } from "../../protocol/messages.ts";
import { displayName } from "../../protocol/names.ts";
import { servingFields } from "../../protocol/old-fields.ts";
import type { Attachment, Message } from "../../protocol/schemas/message.ts";
import { decodeText } from "../../system/decode.ts";
import { spawn } from "../../system/programs.ts";
import { endOf } from "../../util/characters.ts";
import { connected } from "../membership.ts";
import { complain, print } from "../output.ts";
import { interruptibly } from "../signals.ts";
import { Unread } from "../unread.ts";

const QUOTED_ERROR_CHARS = 2000;
/** How long after a command has exited its output is still waited for, as from a `tee` behind it. */
const LAST_OUTPUT_MS = 1000;

type Output = Message["content"] & { failed?: boolean };

/** Stays connected as `name`, and runs the command for each message, one at a time and in order. */
export async function serve(command: string[], { name }: { name: string }): Promise<void> {
  const unread = new Unread();
  await interruptibly((signal) =>
    connected({ name, exclusive: true, readsMail: true, events: unread.events }, async (client) => {
      while (!signal.aborted) {
        const [mail] = unread.mail.values();
        client.update(servingFields({ kind: mail ? "working" : "idle", since: Date.now() }));
        if (mail) await handle(client, mail, command, signal);
        else await unread.more(signal);
        if (mail) unread.mail.delete(mail.key);
      }
    }),
  );
}

/** A message whose command is interrupted stays unread, for the next run. */
async function handle(client: Client, mail: Envelope, command: string[], signal: AbortSignal): Promise<void> {
  const { key, from, message } = mail;
  client.markBegun(key);
  if (from.id === BROKER.id) complain(`notice: ${message.content.text}`);
  else {
    const outcome = await runFor(mail, command, signal).catch((error: unknown) => {
      const why = errnoOf(error) === "ENOENT" ? `there is no program "${command[0]}"` : messageOf(error);
      return { text: `The command failed: ${why}`, failed: true };
    });
    if (signal.aborted) return;
    if (outcome.failed) complain(`message ${message.id} from ${displayName(from)}: ${outcome.text}`);
    if (message.expectsReply || message.task) await answer(client, mail, outcome);
    else if (!outcome.failed) await print({}, undefined, outcome.text);
  }
  client.markRead(key);
}

async function answer(client: Client, ask: Envelope, { failed, ...output }: Output): Promise<void> {
  const { to, replyTo, question } = replyTargetOf(ask);
  const send = (content: Message["content"], hasFailed = failed): Promise<unknown> =>
    client.send(
      { to: to.id },
      { content, replyTo, question, failed: hasFailed, kind: ask.message.task ? "result" : undefined },
    );
  await send(output)
    .catch((error: unknown) => {
      if (errnoOf(error) !== "E_MESSAGE_TOO_LARGE") throw error;
      return send({ text: `The command failed: ${messageOf(error)}` }, true);
    })
    .catch((error: unknown) => complain(`The answer to ${replyTo} was not sent: ${messageOf(error)}`));
}

/** The message reaches the command only as input, variables and files, never as part of a command line. */
async function runFor(
  { from, message }: Envelope,
  [program = "", ...args]: string[],
  signal: AbortSignal,
): Promise<Output> {
  const { text, attachments = [] } = message.content;
  const folder = attachments.length > 0 ? saveAttachments(attachments) : undefined;
  const env = {
    ...process.env,
    PI_INTERCOM_FROM: displayName(from),
    PI_INTERCOM_FROM_ID: from.id.replaceAll("\0", ""),
    PI_INTERCOM_IS_ASK: message.expectsReply ? "1" : "",
    PI_INTERCOM_ATTACHMENTS: folder,
  };
  const child = spawn(program, args, { env, signal });
  const stdout = new PassThrough();
  try {
    let complaints = "";
    child.stderr.setEncoding("utf8").on("data", (more: string) => {
      complaints = endOf(complaints + more, QUOTED_ERROR_CHARS);
    });
    // A command need not read its input.
    child.stdin.on("error", () => undefined).end(text.endsWith("\n") ? text : `${text}\n`);
    const [output] = await Promise.all([readAll(child.stdout.pipe(stdout)), exitOf(child).then(() => stdout.end())]);
    const decoded = decodeText(output);
    if (child.exitCode === 0 && decoded) return { ...decoded, text: decoded.text.replace(/\r?\n$/, "") };
    const ending = child.signalCode ? `was ended by ${child.signalCode}` : `failed with exit code ${child.exitCode}`;
    const said = [endOf(decoded?.text ?? "", QUOTED_ERROR_CHARS).trim(), complaints.trim()].filter(Boolean);
    return {
      text: [`The command ${child.exitCode === 0 ? "failed: its output is not text" : ending}.`, ...said].join("\n"),
      failed: true,
    };
  } finally {
    child.kill();
    if (folder) rmSync(folder, { recursive: true, force: true });
  }
}

/** A job that the command has left running can hold its output open for ever. What it prints later is dropped. */
async function exitOf(child: ChildProcessWithoutNullStreams): Promise<void> {
  const closed = new Promise((resolve) => child.once("close", resolve));
  await once(child, "exit");
  await Promise.race([closed, sleep(LAST_OUTPUT_MS, undefined, { ref: false })]);
  child.stdout.unpipe().resume();
}

/** A name is the sender's choice, so only its letters, digits and a few marks are kept, and as many as a file's name can take. */
function fileNameFor(name: string): string {
  const characters = [...name.replace(/[^\p{L}\p{M}\p{N}_.-]+/gu, "_")].slice(-100);
  while (Buffer.byteLength(characters.join("")) > 240) characters.shift();
  return characters.join("");
}

/** The number keeps the order. */
function saveAttachments(attachments: Attachment[]): string {
  const folder = mkdtempSync(join(tmpdir(), "pi-intercom-"));
  for (const [index, { name, content }] of attachments.entries()) {
    writeFileSync(join(folder, `${index + 1}-${fileNameFor(name)}`), content);
  }
  return folder;
}
