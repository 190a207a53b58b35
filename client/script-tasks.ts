import type { Address } from "../protocol/addresses.ts";
import { IntercomError } from "../protocol/errors.ts";
import { DECLARED_TASKS_FEATURE } from "../protocol/frames.ts";
import type { Envelope } from "../protocol/messages.ts";
import { BROKER, LAST_WORDS_FOLLOW } from "../protocol/messages.ts";
import { displayName } from "../protocol/names.ts";
import type { Stuck } from "../protocol/outlook.ts";
import { describeStuck } from "../protocol/outlook.ts";
import type { EndedTask } from "../protocol/requests.ts";
import type { Session } from "../protocol/schemas/session.ts";
import { formatSpan } from "../util/text.ts";
import type { Client, Draft } from "./client.ts";
import type { Limits } from "./wait.ts";
import { untilSettled } from "./wait.ts";

/** A task's result: the worker's own message, or the broker's notice with its last words. */
export interface TaskResult {
  mail: Envelope;
  text: string;
}

interface Pending {
  /** The mail about it. Which of these is its result is known only once it has ended. */
  mail: Envelope[];
  review(): void;
}

/** The tasks that a script has given and waits for. Hand it all mail first, and call `review` whenever the client has changed. */
export class ScriptTasks {
  private readonly pending = new Map<string, Pending>();

  /** `release` takes a worker's mail that has turned out not to be the result. */
  constructor(private readonly release: (mail: Envelope) => void) {}

  /** True if the mail is about a task that is waited for. */
  take(mail: Envelope): boolean {
    const { resultOf, ending, paused } = mail.message;
    const about = (resultOf ?? ending?.tasks ?? paused?.tasks ?? []).flatMap((id) => this.pending.get(id) ?? []);
    for (const task of about) task.mail.push(mail);
    return about.length > 0;
  }

  review(): void {
    for (const task of this.pending.values()) task.review();
  }

  /** Resolves with the result, which the caller must mark read. The task stays open after a rejection, unless that says otherwise. */
  async give(client: Client, address: Address, draft: Draft, limits: Limits): Promise<TaskResult> {
    client.require(DECLARED_TASKS_FEATURE, "take a script's task");
    const id = crypto.randomUUID();
    const pending: Pending = { mail: [], review: () => undefined };
    this.pending.set(id, pending);
    let result: TaskResult | undefined;
    try {
      const { recipient } = await client.send(address, { ...draft, id, kind: "task" });
      await untilEnded(client, id, recipient, pending, limits);
      result = resultAmong(pending.mail, await client.call("task", { messageId: id }), recipient);
      return result;
    } finally {
      this.pending.delete(id);
      const isStillAwaited = (mail: Envelope): boolean =>
        [...this.pending.values()].some((each) => each.mail.includes(mail));
      for (const mail of pending.mail.filter((each) => each !== result?.mail && !isStillAwaited(each))) {
        // The rejection says all that a notice does.
        if (mail.from.id === BROKER.id) client.markRead(mail.key);
        else this.release(mail);
      }
    }
  }
}

async function untilEnded(
  client: Client,
  id: string,
  worker: Session,
  pending: Pending,
  limits: Limits,
): Promise<void> {
  const name = displayName(worker);
  const staysOpen = `Task ${id} stays open, and its result will wait for "${displayName(client.self)}".`;
  const end = await untilSettled<Stuck | "ended">(client, limits, (settle) => {
    pending.review = () => {
      const { stuck } = client.outlooks.of(id);
      if (client.knowsTasks && !client.tasks.some((task) => task.id === id)) settle("ended");
      else if (stuck) settle(stuck);
    };
    queueMicrotask(pending.review);
    return () => undefined;
  });
  if (end === undefined)
    throw new IntercomError(
      "E_TIMEOUT",
      `${name} has not finished within ${formatSpan(limits.timeoutMs ?? 0)}. ${staysOpen}`,
    );
  if (end !== "ended")
    throw new IntercomError(
      "E_TARGET_UNABLE",
      `${name} cannot make progress: ${describeStuck(end, client.id)}. ${staysOpen}`,
    );
}

function resultAmong(about: Envelope[], ended: EndedTask | null, worker: Session): TaskResult {
  const mail =
    about.find(({ message }) => message.id === ended?.resultId) ?? about.findLast(({ message }) => !message.paused);
  const { ending, content } = mail?.message ?? {};
  if (!mail || !content || ended?.outcome !== "done") {
    const why =
      ending?.reason ??
      (ended?.outcome === "done" ? "its result did not come here" : `it was ${ended?.outcome ?? "lost"}`);
    throw new IntercomError(
      "E_TARGET_UNABLE",
      `The task for ${displayName(worker)} has ended without a result: ${why}.`,
    );
  }
  if (!ending) return { mail, text: content.text };
  const start = content.text.indexOf(LAST_WORDS_FOLLOW);
  return { mail, text: start < 0 ? "" : content.text.slice(start + LAST_WORDS_FOLLOW.length) };
}

/** The result as a message from the worker. */
export function asWorkers({ mail, text }: TaskResult): Envelope {
  const { key, from, message } = mail;
  return { key, from: message.worker ?? from, message: { ...message, content: { ...message.content, text } } };
}
