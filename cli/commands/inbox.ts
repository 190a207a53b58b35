import { fieldsOf } from "../../client/library/library.ts";
import { IntercomError } from "../../protocol/errors.ts";
import type { Envelope } from "../../protocol/messages.ts";
import { displayName } from "../../protocol/names.ts";
import { shellQuoted } from "../../util/text.ts";
import { connected } from "../membership.ts";
import { block, kindOf, type OutputOptions, print } from "../output.ts";
import { Unread } from "../unread.ts";

interface Options extends OutputOptions {
  name: string;
  wait?: boolean;
  timeoutMs?: number;
}

export async function inbox(options: Options): Promise<void> {
  const { name, wait, timeoutMs } = options;
  const unread = new Unread();
  const { mail: waiting } = unread;
  const nextMail = async (): Promise<void> => {
    const timeout = timeoutMs === undefined ? undefined : AbortSignal.timeout(timeoutMs);
    await unread.more(timeout);
    if (timeout?.aborted) throw new IntercomError("E_TIMEOUT", `No mail came for "${name}" within ${timeoutMs} ms.`);
  };

  await connected({ name, exclusive: true, readsMail: true, events: unread.events }, async (client) => {
    do {
      if (wait && waiting.size === 0) await nextMail();
      // A large backlog comes in parts. It is all here once a round trip brings no more.
      for (let known = -1; known < waiting.size; await client.call("list", {})) known = waiting.size;
    } while (wait && waiting.size === 0);

    const taken = [...waiting.values()];
    await print(options, taken.map(fieldsOf), taken.map((mail) => describe(mail, name)).join("\n\n"));
    for (const { key } of taken) client.markRead(key);
  });
}

function describe({ from, message }: Envelope, name: string): string {
  const heading = `From ${displayName(from)}${from.cwd && ` (${from.cwd})`}: ${kindOf(message)}`;
  const answering = `Answer with: pi-intercom reply --name ${shellWord(name)} -- ${shellWord(message.id)} <text>`;
  return message.expectsReply || message.task ? block(heading, message, answering) : block(heading, message);
}

/** The sender chose the id, and the reader may well paste this line into a shell. */
function shellWord(word: string): string {
  return /^[\w.-]+$/.test(word) ? word : shellQuoted(word);
}
