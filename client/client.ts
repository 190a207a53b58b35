import type { Address } from "../protocol/addresses.ts";
import { asIntercomError, IntercomError } from "../protocol/errors.ts";
import { type BrokerFrame, type ClientFrame, PERSON_FEATURE } from "../protocol/frames.ts";
import { checkedSize, type Envelope, mailKey, type OpenAsk } from "../protocol/messages.ts";
import { describeUnanswered } from "../protocol/outlook.ts";
import type { Need } from "../protocol/person.ts";
import type { Confirmation, Method, OpenTask, Params, Results } from "../protocol/requests.ts";
import type { Message } from "../protocol/schemas/message.ts";
import type { Presence, Profile, Session } from "../protocol/schemas/session.ts";
import { checkShape } from "../protocol/shape.ts";
import type { Config } from "../system/config.ts";
import type { Paths } from "../system/paths.ts";
import { placeOf, projectOf } from "../system/project.ts";
import { preview } from "../util/text.ts";
import { BrokerConnection } from "./connection/broker-connection.ts";
import { Calls } from "./connection/calls.ts";
import { dial } from "./connection/dial.ts";
import { silentBroker } from "./connection/launch.ts";
import { Outlooks } from "./mail/outlooks.ts";
import { type AskOptions, type OnEnd, PendingAsks } from "./mail/pending-asks.ts";
import { Receipts } from "./mail/receipts.ts";
import { Receiver } from "./mail/receiver.ts";
import { route } from "./mail/routing.ts";
import type { ClientOptions } from "./options.ts";
import { Registration } from "./registration.ts";
import { Version1Fallback } from "./version1/fallback.ts";
import { WorktreeFollower } from "./worktree.ts";

export type Draft = Omit<Message, "id" | "timestamp" | "expectsReply"> & { id?: string };

/** Where a message goes, and what the broker needs to tell whether it is a task. */
export type Routing = Address & Pick<Params<"send">, "worksFor">;

/** A session's connection to the broker, shared by the extension, the library and the command. It reconnects until closed. */
export class Client {
  profile: Profile;
  scope: string | undefined;
  private readonly connection: BrokerConnection;
  private readonly calls = new Calls(() => silentBroker(this.options.settings.paths));
  private readonly receipts = new Receipts();
  private readonly receiver = new Receiver(() => this.connection.scheduleWrite());
  readonly pendingAsks: PendingAsks = new PendingAsks((messageId, outcome) => this.endAsk(messageId, outcome));
  readonly outlooks = new Outlooks((params) => this.subscribe("follow_sessions", params));
  /** An observer has none, since nobody is shown where it is. */
  readonly worktree: WorktreeFollower | undefined;
  private readonly version1: Version1Fallback;
  /** Requests that last as long as a connection, and so are made again on the next. */
  private readonly subscriptions = new Map<Method, () => void>();
  private readonly registration: Registration;
  private closed: Promise<void> | undefined;

  constructor(private readonly options: ClientOptions) {
    const [pid, now] = [process.pid, Date.now()];
    this.profile = {
      pid,
      startedAt: now,
      lastActivity: now,
      knowsPauses: true,
      ...placeOf(options.profile.cwd),
      ...options.profile,
    };
    this.scope = options.settings.scope ?? this.defaultScope;
    this.worktree = options.observer ? undefined : new WorktreeFollower(this);
    this.version1 = new Version1Fallback(
      {
        client: this,
        receiver: this.receiver,
        paths: options.settings.paths,
        toBroker: (frame) => this.connection.write(frame),
        toClient: (frame) => this.receive(frame),
        reconnect: () => void this.connection.hangUp({ type: "unregister" }),
        problem: (text) => options.events.problem?.(text),
        changed: () => options.events.changed?.(),
      },
      options.id,
    );
    this.registration = new Registration(options, {
      calls: this.calls,
      outlooks: this.outlooks,
      pendingAsks: this.pendingAsks,
      receiver: this.receiver,
      version1: this.version1,
      write: (frame) => this.connection.write(frame),
      renewSubscriptions: () => {
        for (const renew of this.subscriptions.values()) renew();
      },
    });
    this.connection = new BrokerConnection({
      dial: options.dial ?? ((signal) => dial(options.settings, signal)),
      keepAlive: options.keepAlive,
      silence: () => silentBroker(options.settings.paths),
      hello: () => this.registration.hello(this.profile, this.scope),
      up: (frame) => this.registration.up(frame, this.profile),
      down: (error) => this.registration.down(error),
      // A current broker has checked all that it passes on. The gateway checks what another sends.
      frame: (frame) =>
        this.version1.gateway ? this.version1.gateway.receive(frame) : this.receive(frame as BrokerFrame),
      beforeWrite: () => {
        const [ack, { gateway }] = [this.receiver.takeAck(), this.version1];
        if (ack) gateway?.reportRead(ack.read);
        return gateway ? undefined : ack;
      },
    });
    void this.connection.run();
  }

  get id(): string {
    return this.registration.id;
  }

  /** Why the broker cannot be reached, while it cannot. */
  get failure(): IntercomError | undefined {
    return this.registration.failure;
  }

  /** How many times it has registered. */
  get connections(): number {
    return this.registration.count;
  }

  get connected(): boolean {
    return this.connection.isRegistered;
  }

  /** Aborts, with the error, when the client is closed or no broker can be started. */
  get outOfReach(): AbortSignal {
    return this.registration.reach.signal;
  }

  /** Its scope where no variable names one. */
  get defaultScope(): string | undefined {
    return this.options.settings.config.scope === "project" ? projectOf(this.profile) : undefined;
  }

  get config(): Config {
    return this.options.settings.config;
  }

  get paths(): Paths {
    return this.options.settings.paths;
  }

  get self(): Session {
    return { id: this.id, ...this.profile };
  }

  /** Asks to this session that can still be answered, by key. */
  get openAsks(): ReadonlyMap<string, OpenAsk> {
    return this.receiver.openAsks;
  }

  /** The same for the asks that are put to this session's person. */
  get personAsks(): ReadonlyMap<string, OpenAsk> {
    return this.receiver.personAsks;
  }

  /** For an agent: what waits for the person in its project, oldest first. */
  get needs(): Need[] {
    return this.has(PERSON_FEATURE) ? this.receiver.needs : [];
  }

  /** Those that are its own questions for `@user`. */
  get questionsForPerson(): Need[] {
    return this.needs.filter(({ kind, from, to }) => kind === "question" && from.id === this.id && !to);
  }

  /** The open tasks that this session has given, oldest first. */
  get givenTasks(): OpenTask[] {
    return this.tasks.filter(({ from }) => from.id === this.id);
  }

  /** Those that it has been given. */
  get heldTasks(): OpenTask[] {
    return this.tasks.filter(({ to }) => to.id === this.id);
  }

  /** Those that it has given or been given. */
  get tasks(): OpenTask[] {
    return this.receiver.tasks;
  }

  /** False until the present broker has listed them. An older one never does. */
  get knowsTasks(): boolean {
    return this.receiver.knowsTasks;
  }

  /** Waits out a reconnect. Rejects if the broker cannot be started, or stays silent. */
  call<M extends Method>(method: M, params: Params<M>, onResult?: (result: Results[M]) => void): Promise<Results[M]> {
    if (this.closed) return Promise.reject(closedError());
    if (this.failure) this.connection.retryNow();
    return this.calls.make(method, params, onResult);
  }

  /** Resolves once an older broker that was found running has been replaced, or will not be. */
  async upToDate(): Promise<void> {
    await this.registration.replacement.underWay;
  }

  /** Whether the broker that it last connected to has this feature. */
  has(feature: string): boolean {
    return this.registration.features.includes(feature);
  }

  /** Throws `E_UNSUPPORTED` if the broker, which could not be replaced, is too old to do `what`. */
  require(feature: string, what: string): void {
    if (this.has(feature)) return;
    const text = `The running broker is too old to ${what}. Update pi-intercom where that was started, or end the broker.`;
    throw new IntercomError("E_UNSUPPORTED", text);
  }

  /** Makes a request now and after every reconnect, in place of the last one of its kind. */
  subscribe<M extends "watch" | "follow" | "follow_sessions" | "last_words">(method: M, params: Params<M>): void {
    this.subscriptions.set(method, () => this.tell(method, params));
    if (this.connected) this.tell(method, params);
  }

  /** Resolves once the recipient has the message, or as `queued` if it is away or slow. Rejects if refused. */
  send(address: Routing, draft: Draft, onStored?: (stored: Confirmation) => void): Promise<Confirmation> {
    return new Promise((resolve, reject) => {
      this.post(address, compose(draft), false, (confirmation) => {
        onStored?.(confirmation);
        this.receipts.await(confirmation, (latest) => resolve(this.withCauseOfSilence(latest)));
      }).catch(reject);
    });
  }

  /** Resolves with the answer, which the caller must mark read. It waits on after `onStuck`, since a person may answer. */
  ask(address: Address, draft: Draft, options: AskOptions & { onStuck?(why: string): void } = {}): Promise<Envelope> {
    return new Promise((resolve, reject) => {
      const { id } = this.pose(address, draft, options, (result) => {
        stopListening();
        if (result instanceof Error) reject(result);
        else resolve(result);
      });
      const stopListening = this.outlooks.listen(id, ({ stuck }) => {
        if (stuck)
          options.onStuck?.(
            `${preview(address.to ?? "")} cannot answer for now: ${describeUnanswered(stuck, this.id)}. Still waiting.`,
          );
      });
    });
  }

  /** As `ask`, for a caller that must learn of its end in step with its other mail. Returns the ask. */
  pose(address: Address, draft: Draft, options: AskOptions, onEnd: OnEnd): Message {
    if (options.signal?.aborted) throw new IntercomError("E_CANCELLED", "The ask was cancelled before it was sent.");
    const message = Object.assign(compose(draft), { expectsReply: true });
    this.pendingAsks.add(message, options.timeoutMs ?? this.options.settings.config.askTimeoutMs, options, onEnd);
    this.post(address, message, options.blocking, ({ recipient }) =>
      this.pendingAsks.confirm(message.id, recipient),
    ).catch((error: unknown) => this.pendingAsks.fail(message.id, asIntercomError(error)));
    return message;
  }

  /** Tells the broker whether this session is blocked on these asks. Rejects with `E_MUTUAL_ASK` if it cannot be. */
  async block(messageIds: string[], blocking: boolean): Promise<void> {
    for (const id of messageIds) this.pendingAsks.setBlocking(id, blocking);
    await this.call("block", { messageIds: messageIds.filter((id) => this.version1.isTracked(id)), blocking }).catch(
      (error: unknown) => {
        const failure = asIntercomError(error);
        if (failure.code === "E_MUTUAL_ASK") throw failure;
        // An older broker can only be told that the wait is over. Any other failure is made good by registering again.
        if (failure.code !== "E_UNSUPPORTED" || blocking) return;
        for (const messageId of messageIds) this.tell("end_ask", { messageId, outcome: "late" });
      },
    );
  }

  async cancel(messageId: string): Promise<Results["cancel"]> {
    const target = this.version1.strandedAt(messageId);
    const result = target ? ({ state: "read", to: target } as const) : await this.call("cancel", { messageId });
    this.pendingAsks.cancel(messageId, "The ask was withdrawn.");
    return result;
  }

  /** Whether the sender of mail that this session holds, or of an open ask, has left since. */
  hasLeft(senderId: string): boolean {
    return this.receiver.departed.has(senderId);
  }

  /** Says that mail is being acted on, though it is not yet safe to forget. */
  markBegun(key: string): void {
    this.receiver.markBegun(key);
  }

  markRead(key: string): void {
    this.receiver.markRead(key);
  }

  /** Leaves mail unread and lets the next connection be handed it again. */
  release(key: string): void {
    this.receiver.release(key);
  }

  /** Publishes whichever of `changes` are news. */
  update(changes: Presence): void {
    const keys = Object.keys(changes) as (keyof Presence)[];
    if (keys.every((key) => changes[key] === this.profile[key])) return;
    this.profile = {
      ...this.profile,
      ...changes,
      cwd: changes.cwd ?? this.profile.cwd,
      model: changes.model ?? this.profile.model,
      lastActivity: Date.now(),
    };
    this.connection.write({ type: "presence", ...changes });
  }

  /** Joins another scope under the same id. Unread mail stays behind, until this session returns. */
  async moveTo(scope: string | undefined): Promise<void> {
    // What was sent before now must be stored in the old scope, and not be repeated in the new one.
    await this.call("list", {});
    if (this.version1.gateway?.isEarliest) {
      throw new IntercomError(
        "E_UNSUPPORTED",
        "The running broker is too old to keep scopes apart. Close the sessions of the older pi-intercom.",
      );
    }
    this.scope = scope;
    await this.connection.hangUp({ type: "unregister" });
    await this.call("list", {});
  }

  /** For an extension channel's frames, which are dropped while there is no connection. */
  write(frame: ClientFrame): void {
    this.connection.write(frame);
  }

  /** Cancels open asks and leaves. `returning` says that the same id will be back in a moment. */
  close(returning = false): Promise<void> {
    this.worktree?.stop();
    this.registration.reach.abort(closedError());
    if (!this.closed) this.pendingAsks.cancelAll("The session ended before the ask was answered.");
    this.closed ??= this.connection.close({ type: "unregister", returning }).then(() => {
      this.version1.end();
      this.calls.failAll(closedError());
      this.receipts.settleAll();
    });
    return this.closed;
  }

  /** The broker looks for a suspended process only when asked, or when someone waits for it. */
  private withCauseOfSilence(sent: Confirmation): Confirmation | Promise<Confirmation> {
    if (sent.state !== "queued" || !sent.connected) return sent;
    return this.call("peek", { to: sent.recipient.id, cwd: sent.recipient.cwd }).then(
      ({ session }) => ({ ...sent, recipient: session }),
      () => sent,
    );
  }

  private async post(
    { to, cwd, worksFor }: Routing,
    message: Message,
    blocking: boolean | undefined,
    onConfirmed: (confirmation: Confirmation) => void,
  ): Promise<void> {
    checkedSize(message);
    // The broker would hang up, and the message be sent again for ever. Nothing else in one can be nested.
    if (message.interview !== undefined) checkShape(JSON.stringify({ params: { message } }), "E_INVALID_MESSAGE");
    await this.call(
      message.human ? "ask_person" : "send",
      { to, cwd, message, blocking: blocking || undefined, worksFor },
      (confirmation) => {
        if (message.replyTo) this.receiver.changeAsk(mailKey(confirmation.recipient.id, message.replyTo), undefined);
        if (message.supersedes) this.pendingAsks.cancel(message.supersedes, "The ask was replaced by a later message.");
        onConfirmed(confirmation);
        this.options.events.changed?.();
      },
    );
  }

  /** A request whose failure needs no handling: what it says is said again on the next connection. */
  tell<M extends Method>(method: M, params: Params<M>): void {
    this.call(method, params).catch(() => undefined);
  }

  private endAsk(messageId: string, outcome: "late" | "cancelled"): void {
    if (outcome === "late" || !this.version1.withdraw(messageId)) this.tell("end_ask", { messageId, outcome });
  }

  private receive(frame: BrokerFrame): void {
    const { calls, receipts, pendingAsks, receiver, outlooks, version1, options } = this;
    route(frame, {
      calls,
      receipts,
      pendingAsks,
      receiver,
      outlooks,
      gateway: version1.gateway,
      events: options.events,
    });
  }
}

function compose(draft: Draft): Message {
  return { id: crypto.randomUUID(), timestamp: Date.now(), ...draft };
}

function closedError(): IntercomError {
  return new IntercomError("E_CLOSED", "This intercom connection is closed. Connect again.");
}
