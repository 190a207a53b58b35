import { fieldsOf } from "../../client/library/library.ts";
import { addressOf, describeOutsiders, everyoneElse, fanOut } from "../../client/mail/fan-out.ts";
import { findReplyTarget } from "../../client/mail/replies.ts";
import { describeDelay } from "../../client/peek.ts";
import { groupOf } from "../../protocol/addresses.ts";
import { IntercomError } from "../../protocol/errors.ts";
import { PERSON_FEATURE } from "../../protocol/frames.ts";
import { describeUnsettled, guessesIn, isMessageId } from "../../protocol/messages.ts";
import { describeMove, displayName, refOf, whereElse } from "../../protocol/names.ts";
import { stateOf } from "../../protocol/old-fields.ts";
import type { Confirmation } from "../../protocol/requests.ts";
import { agentAround, requirePerson } from "../../system/agent-shell.ts";
import { workingDirectory } from "../../util/directories.ts";
import { folded } from "../../util/folded.ts";
import { type InputOptions, readMessage } from "../input.ts";
import { connected, SHARED_NAME } from "../membership.ts";
import { complain, contentOf, type OutputOptions, print } from "../output.ts";
import { interruptibly } from "../signals.ts";

interface Options extends InputOptions, OutputOptions {
  name: string;
  timeoutMs?: number;
  human?: boolean;
}

function summaryOf({ id, state, recipient, movedTo, linkFault, task, resultOf }: Confirmation): object {
  return { id, state, to: refOf(recipient), recipientState: stateOf(recipient), movedTo, linkFault, task, resultOf };
}

function describe({ id, state, recipient, connected: isThere, movedTo, linkFault }: Confirmation): string {
  const name = displayName(recipient) + whereElse(recipient, workingDirectory());
  if (state === "expired") return `Refused by the machine of ${name}, and a notice in the inbox says why: ${id}`;
  if (state === "queued" && linkFault !== undefined)
    return `Queued for ${name}, as the link is down (${linkFault}): ${id}`;
  const delay = isThere && describeDelay(recipient);
  if (state !== "queued") return `Sent to ${name}${delay ? ` (${delay})` : ""}: ${id}`;
  if (delay && recipient.state?.kind === "suspended") return `Queued for ${name} (${delay}): ${id}`;
  return `Queued for ${name}, which ${isThere ? "has not confirmed yet" : "is not connected"}: ${id}\n${describeMove(movedTo).trim()}`.trimEnd();
}

/** A model that writes through the command is apt to expect the answer in its conversation. */
function whereAnswersGo({ name }: Options): string {
  if (name !== SHARED_NAME || !agentAround()) return "";
  return `\nAn answer will go to the shared name "${name}", not to your session; "pi-intercom inbox" reads it there. To be answered in your session, use the intercom tool.`;
}

export async function send(words: string[], options: Options): Promise<void> {
  const { to, draft } = await readMessage(words, options);
  await connected({ name: options.name }, async (client) => {
    if (!groupOf(to)) {
      const sent = await client.send({ to }, draft);
      return print(options, summaryOf(sent), describe(sent) + whereAnswersGo(options));
    }
    const attempts = await fanOut(await everyoneElse(client, { to }), (session) =>
      client.send(addressOf(session), { ...draft, broadcast: 1 }),
    );
    const copies = attempts.flatMap((attempt) => ("result" in attempt ? attempt.result : []));
    const outsiders = describeOutsiders(
      client,
      copies.map(({ recipient }) => recipient),
    );
    await print(options, copies.map(summaryOf), copies.map(describe).join("\n") + outsiders + whereAnswersGo(options));
    const refused = attempts.filter((attempt) => "error" in attempt);
    if (!refused[0]) return;
    const names = refused.map(({ session }) => displayName(session)).join(", ");
    throw new IntercomError(refused[0].error.code, `Not sent to ${names}: ${refused[0].error.message}`);
  });
}

export async function ask(words: string[], options: Options): Promise<void> {
  const { to, draft } = await readMessage(words, options);
  await interruptibly((signal) =>
    connected({ name: options.name }, async (client) => {
      const mail = await client.ask(
        { to },
        { ...draft, human: options.human },
        { timeoutMs: options.timeoutMs, signal, onStuck: complain },
      );
      await print(options, fieldsOf(mail), contentOf(mail.message));
      for (const guess of guessesIn(mail.message.content)) complain(`warning: ${guess}`);
      client.markRead(mail.key);
      if (mail.message.failed) throw new Error(`The command that serves ${displayName(mail.from)} failed.`);
    }),
  );
}

export async function reply(id: string, text: string | undefined, options: Options): Promise<void> {
  const { draft } = await readMessage(text === undefined ? [id] : [id, text], options);
  await connected({ name: options.name, exclusive: true }, async (client) => {
    const { to, replyTo, question } = await findReplyTarget(client, id);
    const sent = await client.send({ to: to.id }, { ...draft, replyTo, question });
    await print(options, summaryOf(sent), describe(sent));
  });
}

/** A task of another's is cancelled as the person, whose lead is then told. */
async function cancelOthersTask(given: string, options: Options): Promise<boolean> {
  const task = await connected({}, async (client) => {
    const teams = client.has(PERSON_FEATURE) ? await client.call("team", {}) : [];
    const open = teams
      .flatMap(({ paused, working }) => [...paused, ...working])
      .find(({ id }) => isMessageId(id, given));
    if (!open || folded(open.from.name) === folded(options.name.trim())) return undefined;
    requirePerson("Cancelling another session's task");
    return client.call("cancel_task", { messageId: given });
  });
  if (!task) return false;
  const { id, from, to } = task;
  await print(
    options,
    { id, state: "cancelled", to },
    `Cancelled the task of ${displayName(to)}. ${displayName(from)} is told: ${id}`,
  );
  return true;
}

export async function cancel(given: string, options: Options): Promise<void> {
  if (await cancelOthersTask(given, options)) return;
  await connected({ name: options.name }, async (client) => {
    const { id, from } = await client.call("status", { messageId: given });
    if (folded(from.name) !== folded(options.name.trim())) {
      const text = `Message ${id} was sent by ${displayName(from)}, and only its sender can cancel it. Give the --name that it was sent with.`;
      throw new IntercomError("E_MESSAGE_NOT_FOUND", text);
    }
    const { state, to } = await client.cancel(id);
    const outcome =
      state === "read"
        ? `Too late: ${displayName(to)} has read it, and is told not to act on it`
        : (describeUnsettled(state, displayName(to))?.slice(0, -1) ??
          `It is ${state}, and no longer waits for ${displayName(to)}`);
    await print(options, { id, state, to }, `${outcome}: ${id}`);
  });
}
