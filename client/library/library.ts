import * as v from "valibot";
import { groupOf } from "../../protocol/addresses.ts";
import { messageOf } from "../../protocol/errors.ts";
import { BROKER, type Envelope, guessesIn, mailKey } from "../../protocol/messages.ts";
import { displayName } from "../../protocol/names.ts";
import { stateOf, toolOf } from "../../protocol/old-fields.ts";
import { parse } from "../../protocol/parse.ts";
import type { Confirmation, Peek as WirePeek } from "../../protocol/requests.ts";
import { Id } from "../../protocol/schemas/fields.ts";
import { Attachment, Kind, type MessageState } from "../../protocol/schemas/message.ts";
import type { Session as WireSession } from "../../protocol/schemas/session.ts";
import { Milliseconds } from "../../system/config.ts";
import { projectOf } from "../../system/project.ts";
import type {
  AskOptions,
  Intercom,
  Message,
  Peek,
  SendOptions,
  Sent,
  Session,
  TaskOptions,
  WaitOptions,
} from "../api.ts";
import type { Client, Draft } from "../client.ts";
import { type JoinOptions, join } from "../join.ts";
import { loadAttachments } from "../mail/attachments.ts";
import { addressOf, everyoneElse, fanOut } from "../mail/fan-out.ts";
import { replyTargetOf } from "../mail/replies.ts";
import { asWorkers, ScriptTasks } from "../script-tasks.ts";
import { untilFinished } from "../wait.ts";
import { warnOfUnknown, warnOnce } from "./warnings.ts";

const CLOSE_WAIT_MS = 2000;

const Arguments = v.object({
  to: v.pipe(v.string(), v.nonEmpty("must name a session")),
  text: v.string(),
  attachments: v.optional(v.array(v.partial(Attachment, ["content"]))),
  kind: v.optional(Kind),
  noWake: v.optional(v.boolean()),
  timeoutMs: v.optional(Milliseconds),
  signal: v.optional(v.instance(AbortSignal)),
  human: v.optional(v.boolean()),
});
const WaitArguments = v.pick(Arguments, ["to", "timeoutMs", "signal"]);
const SEND_OPTIONS = ["attachments", "kind", "noWake"];
const OPTIONS = {
  send: SEND_OPTIONS,
  reply: SEND_OPTIONS,
  ask: ["attachments", "timeoutMs", "signal", "human"],
  task: ["attachments", "timeoutMs", "signal"],
};

export class Library implements Intercom {
  #client!: Client;
  #handler: ((message: Message) => unknown) | undefined;
  readonly #unhandled = new Map<string, Envelope>();
  readonly #acting = new Map<string, Envelope>();
  readonly #tasks = new ScriptTasks((mail) => this.#receive(mail));
  /** Sends and handler calls that `close` lets finish. */
  readonly #running = new Set<Promise<unknown>>();
  /** Set while a message waits for its files or its recipients, so that a later one cannot overtake it. */
  #loading: Promise<unknown> | undefined;

  static async open(options: Omit<JoinOptions, "events">): Promise<Intercom> {
    const library = new Library();
    library.#client = await join({
      ...options,
      events: {
        mail: (mail) => library.#tasks.take(mail) || library.#receive(mail),
        changed: () => library.#tasks.review(),
        withdrawn: (key, state) => library.#withdraw(key, state),
        problem: warnOnce,
      },
    });
    return library;
  }

  get id(): string {
    return this.#client.id;
  }

  async list(): Promise<Session[]> {
    return (await this.#client.call("list", { far: true })).map(sessionOf);
  }

  send(to: string, text: string, options: SendOptions = {}): Promise<Sent> {
    return this.#track(
      this.#compose("send", to, text, options, async (draft, everyone) => {
        if (!everyone) return sentOf(await this.#client.send({ to }, draft));
        const attempts = await fanOut(everyone, (session) =>
          this.#client.send(addressOf(session), { ...draft, broadcast: 1 }),
        );
        const copies = attempts.map((attempt) => {
          if ("error" in attempt) throw attempt.error;
          return attempt.result;
        });
        return sentOf(copies.reduce((shown, copy) => (copy.state === "queued" ? copy : shown)));
      }),
    );
  }

  ask(to: string, text: string, options: AskOptions = {}): Promise<Message> {
    return this.#compose("ask", to, text, options, async (draft) => {
      if (options.human) draft.human = true;
      const { timeoutMs, signal } = options;
      const onStuck = (why: string): void => process.emitWarning(`pi-intercom: ${why}`);
      const mail = await this.#client.ask({ to }, draft, { timeoutMs, signal, onStuck });
      this.#client.markRead(mail.key);
      return this.#present(mail);
    });
  }

  task(to: string, text: string, options: TaskOptions = {}): Promise<Message> {
    return this.#compose("task", to, text, options, async (draft) => {
      const result = await this.#tasks.give(this.#client, { to }, draft, options);
      this.#client.markRead(result.mail.key);
      return this.#present(asWorkers(result));
    });
  }

  async peek(to: string): Promise<Peek> {
    return peekOf(await this.#client.call("peek", parse(WaitArguments, { to }, "E_INVALID_ARGUMENT", "peek")));
  }

  async wait(to: string, options: WaitOptions = {}): Promise<Peek> {
    const checked = parse(WaitArguments, { ...options, to }, "E_INVALID_ARGUMENT", "wait");
    warnOfUnknown("wait", options, ["timeoutMs", "signal"]);
    return peekOf(await untilFinished(this.#client, to, checked));
  }

  async status(id: string): Promise<Sent> {
    return sentOf(await this.#client.call("status", { messageId: parse(Id, id, "E_INVALID_ARGUMENT", "status") }));
  }

  async cancel(given: string): Promise<Sent> {
    const id = parse(Id, given, "E_INVALID_ARGUMENT", "cancel");
    return { id, state: (await this.#client.cancel(id)).state };
  }

  onMessage(handler: (message: Message) => unknown): () => void {
    this.#handler = parse(v.function(), handler, "E_INVALID_ARGUMENT", "onMessage");
    queueMicrotask(() => this.#handleWaiting());
    return () => {
      if (this.#handler === handler) this.#handler = undefined;
    };
  }

  async close(): Promise<void> {
    this.#handler = undefined;
    // The wait is bounded because a handler may itself be waiting for this call.
    await new Promise((resolve) => {
      const timer = setTimeout(resolve, CLOSE_WAIT_MS);
      void Promise.allSettled(this.#running).then(() => resolve(clearTimeout(timer)));
    });
    await this.#client.close();
  }

  /** Checks the arguments and calls `post`, in the order in which the calls were made. */
  async #compose<T>(
    method: keyof typeof OPTIONS,
    to: string,
    text: string,
    options: SendOptions | AskOptions,
    post: (draft: Draft, everyone?: WireSession[]) => Promise<T>,
  ): Promise<T> {
    const { attachments, noWake, kind } = parse(Arguments, { ...options, to, text }, "E_INVALID_ARGUMENT", method);
    warnOfUnknown(method, options, OPTIONS[method]);
    const isBroadcast = method === "send" && groupOf(to) !== undefined;
    if (!attachments && !isBroadcast && !this.#loading) return post({ content: { text }, noWake, kind });

    const load = async () => ({
      files: attachments && (await loadAttachments(attachments, this.#client.profile.cwd)),
      everyone: isBroadcast ? await everyoneElse(this.#client, { to }) : undefined,
    });
    const loading = (this.#loading ?? Promise.resolve()).then(load, load);
    this.#loading = loading;
    try {
      const { files, everyone } = await loading;
      const content = { text, attachments: files };
      for (const guess of guessesIn(content)) warnOnce(guess);
      return post({ content, noWake, kind }, everyone);
    } finally {
      if (this.#loading === loading) this.#loading = undefined;
    }
  }

  #receive(mail: Envelope): void {
    this.#unhandled.set(mail.key, mail);
    this.#handleWaiting();
  }

  /** A cancellation can cross word that the handler has begun. The broker then sends no notice, so one is made here. */
  #withdraw(key: string, state: MessageState): void {
    const mail = this.#acting.get(key);
    if (this.#unhandled.delete(key) || !mail || state !== "cancelled") return;
    const id = `withdrawn-${mail.message.id}`;
    const text = `${displayName(mail.from)} has withdrawn its message ${mail.message.id}. Do not act on it.`;
    this.#receive({
      key: mailKey(BROKER.id, id),
      from: BROKER,
      message: { id, timestamp: Date.now(), content: { text } },
    });
  }

  #handleWaiting(): void {
    for (const [key, mail] of this.#unhandled) {
      if (!this.#handler) return;
      this.#unhandled.delete(key);
      void this.#track(this.#handle(mail, this.#handler));
    }
  }

  async #handle(mail: Envelope, handler: (message: Message) => unknown): Promise<void> {
    this.#client.markBegun(mail.key);
    this.#acting.set(mail.key, mail);
    try {
      await handler(this.#present(mail));
      this.#client.markRead(mail.key);
    } catch (error) {
      this.#client.release(mail.key);
      process.emitWarning(
        `pi-intercom: message ${mail.message.id} stays unread; its handler failed: ${messageOf(error)}`,
      );
    } finally {
      this.#acting.delete(mail.key);
    }
  }

  #track<T>(work: Promise<T>): Promise<T> {
    const forget = (): boolean => this.#running.delete(work);
    this.#running.add(work);
    work.then(forget, forget);
    return work;
  }

  #present(mail: Envelope): Message {
    const { from } = mail;
    const reply = (text: string, options: SendOptions = {}): Promise<Sent> =>
      this.#track(
        this.#compose("reply", from.id, text, options, async (draft) => {
          const { replyTo, question } = replyTargetOf(mail);
          return sentOf(await this.#client.send({ to: from.id }, Object.assign(draft, { replyTo, question })));
        }),
      );
    return Object.assign(fieldsOf(mail), { reply });
  }
}

/** A session in the public shape, which the command's JSON output shares. On the wire, `project` has an older meaning. */
export function sessionOf(session: WireSession): Session {
  return Object.assign({}, session, { project: projectOf(session), state: stateOf(session) });
}

/** A message in the public shape, which the command's JSON output shares. */
export function fieldsOf({ from, message }: Envelope): Omit<Message, "reply"> {
  const { id, timestamp, replyTo, expectsReply = false, byHand = false, content } = message;
  const { text, attachments = [], guessedEncoding } = content;
  return {
    id,
    from: sessionOf(from),
    text,
    attachments,
    timestamp,
    expectsReply,
    replyTo,
    byHand,
    guessedEncoding,
    failed: message.failed,
    task: message.task,
    resultOf: message.resultOf,
  };
}

/** In the public shape, which the command's JSON output shares. */
export function peekOf({ session, leftAt, isIdle, lastWords, tasks }: WirePeek): Peek {
  const connected = leftAt === undefined;
  return {
    session: sessionOf(session),
    connected,
    idle: connected && isIdle,
    tool: connected ? toolOf(session) : undefined,
    since: leftAt ?? session.lastActivity,
    lastWords,
    tasks: tasks.map(({ id, from, at, preview, isRead, isPaused = false }) => ({
      id,
      from,
      at,
      preview,
      read: isRead,
      paused: isPaused,
    })),
  };
}

function sentOf({ id, state }: Pick<Confirmation, "id" | "state">): Sent {
  return { id, state };
}
