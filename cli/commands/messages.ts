import { addressOf, EVERYONE, everyoneElse, fanOut } from "../../client/fan-out.ts";
import { fieldsOf } from "../../client/library.ts";
import { findReplyTarget } from "../../client/replies.ts";
import { IntercomError } from "../../protocol/errors.ts";
import { describeMove, displayName, whereElse } from "../../protocol/names.ts";
import type { Confirmation } from "../../protocol/requests.ts";
import { type InputOptions, readMessage } from "../input.ts";
import { connected, interruption } from "../membership.ts";
import { contentOf, type OutputOptions, print } from "../output.ts";

interface Options extends InputOptions, OutputOptions {
  name: string;
  timeoutMs?: number;
}

function summaryOf({ id, state, recipient, movedTo }: Confirmation): object {
  return { id, state, to: { id: recipient.id, name: recipient.name, cwd: recipient.cwd }, movedTo };
}

function describe({ id, state, recipient, connected: isThere, movedTo }: Confirmation): string {
  const name = displayName(recipient) + whereElse(recipient, process.cwd());
  if (state !== "queued") return `Sent to ${name}: ${id}`;
  return `Queued for ${name}, which ${isThere ? "has not confirmed yet" : "is not connected"}: ${id}\n${describeMove(movedTo).trim()}`.trimEnd();
}

export async function send(words: string[], options: Options): Promise<void> {
  const { to, draft } = await readMessage(words, options);
  await connected({ name: options.name }, async (client) => {
    if (to !== EVERYONE) {
      const sent = await client.send({ to }, draft);
      return print(options, summaryOf(sent), describe(sent));
    }
    const attempts = await fanOut(await everyoneElse(client), (session) =>
      client.send(addressOf(session), { ...draft, broadcast: 1 }),
    );
    const copies = attempts.flatMap((attempt) => ("result" in attempt ? attempt.result : []));
    await print(options, copies.map(summaryOf), copies.map(describe).join("\n"));
    const refused = attempts.filter((attempt) => "error" in attempt);
    if (!refused[0]) return;
    const names = refused.map(({ session }) => displayName(session)).join(", ");
    throw new IntercomError(refused[0].error.code, `Not sent to ${names}: ${refused[0].error.message}`);
  });
}

export async function ask(words: string[], options: Options): Promise<void> {
  const { to, draft } = await readMessage(words, options);
  await connected({ name: options.name }, async (client) => {
    const mail = await client.ask({ to }, draft, { timeoutMs: options.timeoutMs, signal: interruption() });
    await print(options, fieldsOf(mail), contentOf(mail.message));
    client.markRead(mail.key);
  });
}

export async function reply(id: string, text: string | undefined, options: Options): Promise<void> {
  const { draft } = await readMessage(text === undefined ? [id] : [id, text], options);
  await connected({ name: options.name, exclusive: true }, async (client) => {
    const { to, replyTo, question } = await findReplyTarget(client, id);
    const sent = await client.send({ to: to.id }, { ...draft, replyTo, question });
    await print(options, summaryOf(sent), describe(sent));
  });
}
