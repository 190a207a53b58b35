import { fieldsOf } from "../../client/library/library.ts";
import { asWorkers, ScriptTasks } from "../../client/script-tasks.ts";
import type { ErrorCode } from "../../protocol/errors.ts";
import { IntercomError } from "../../protocol/errors.ts";
import type { Envelope } from "../../protocol/messages.ts";
import { displayName } from "../../protocol/names.ts";
import type { InputOptions } from "../input.ts";
import { readMessage } from "../input.ts";
import { connected, SHARED_NAME } from "../membership.ts";
import type { OutputOptions } from "../output.ts";
import { complain, contentOf, print } from "../output.ts";
import { interruptibly } from "../signals.ts";

interface Options extends InputOptions, OutputOptions {
  name: string;
  timeoutMs?: number;
}

const STATUSES: Partial<Record<ErrorCode, number>> = { E_TIMEOUT: 2, E_TARGET_UNABLE: 3 };

/** Gives a task, and prints its result. */
export async function task(words: string[], options: Options): Promise<void> {
  const { to, draft } = await readMessage(words, options);
  // A worker answers to its lead's name, which must then mean this invocation and no other.
  const name = options.name === SHARED_NAME ? `${SHARED_NAME}-${crypto.randomUUID().slice(0, 6)}` : options.name;
  // Other mail for the name is left unread, for "inbox".
  const tasks = new ScriptTasks(() => undefined);
  const events = { mail: (mail: Envelope) => void tasks.take(mail), changed: () => tasks.review() };
  await interruptibly((signal) =>
    connected({ name, exclusive: true, events }, async (client) => {
      const result = await tasks.give(client, { to }, draft, { timeoutMs: options.timeoutMs, signal });
      const mail = asWorkers(result);
      await print(options, fieldsOf(mail), contentOf(mail.message));
      client.markRead(mail.key);
      if (mail.message.failed) throw new Error(`The command that serves ${displayName(mail.from)} failed.`);
    }),
  ).catch((error: unknown) => {
    const status = error instanceof IntercomError && STATUSES[error.code];
    if (!status) throw error;
    complain(`${error.code}: ${error.message}`);
    process.exitCode = status;
  });
}
