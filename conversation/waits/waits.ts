import type { Client, Draft } from "../../client/client.ts";
import type { AskOptions } from "../../client/mail/pending-asks.ts";
import type { Address } from "../../protocol/addresses.ts";
import { asIntercomError, IntercomError } from "../../protocol/errors.ts";
import { LIMITS } from "../../protocol/limits.ts";
import type { Envelope } from "../../protocol/messages.ts";
import { shortMessageId } from "../../protocol/messages.ts";
import { displayName } from "../../protocol/names.ts";
import type { Stuck } from "../../protocol/outlook.ts";
import { identityOf } from "../../protocol/outlook.ts";
import type { Message } from "../../protocol/schemas/message.ts";
import type { SessionRef } from "../../protocol/schemas/session.ts";
import { PERSON } from "../../protocol/state.ts";
import { Latest } from "../../util/latest.ts";
import type { Harness } from "../harness.ts";
import type { Mail } from "../mail/mail.ts";
import { notice } from "../mail/mail.ts";
import { Questions } from "./questions.ts";
import type { AwaitedItem, Goal, Interruption, Question, Snapshot, StuckOn, WaitEnd } from "./wait-end.ts";
import { interruptionIn, whyWaitEnds } from "./wait-end.ts";

/** As the reason for aborting a call: its wait ends, but its question stays open. */
export const STOP_WAITING = Symbol("stop waiting");

/** How a wait that has not failed has ended. */
export type Ended = Exclude<WaitEnd, { kind: "error" }>;

interface Wait
  extends Pick<Snapshot, "goal" | "answer" | "error" | "isTimeUp" | "isAccepted" | "earlier" | "hadTasks"> {
  finish(end: WaitEnd): void;
}

export interface WaitsOptions {
  client: Client;
  harness: Pick<Harness, "watchUser" | "changed">;
  unread(): Mail[];
  /** Takes an answer that no call is blocked on. */
  receive(mail: Envelope): void;
  post(notice: Mail): void;
  publishState(): void;
}

/** The model's tool calls that are blocked. It gathers what happens to each, and `whyWaitEnds` decides. */
export class Waits {
  private readonly open: Questions;
  private readonly waits = new Set<Wait>();
  private readonly news = new Set<Interruption>();
  /** By session: the causes for which a wait on it has been given up. */
  private readonly told = new Latest<string, Map<string, Stuck>>(LIMITS.awaitedSessions);

  constructor(private readonly options: WaitsOptions) {
    this.open = new Questions(options.client, (ask, result) => this.askEnded(ask, result));
  }

  get questions(): Question[] {
    return this.open.all;
  }

  /** The sessions that the model is blocked on. Undefined if it is not blocked, or the broker may yet refuse its wait. */
  get blockedOn(): SessionRef[] | undefined {
    const waits = [...this.waits]
      .map(({ goal, isAccepted }) => ({ goal, isAccepted, awaited: this.awaitedBy(goal) }))
      .filter(({ isAccepted, awaited }) => isAccepted || !awaited.some(({ question }) => question));
    const sessions = waits.flatMap(({ awaited }) => awaited.map(({ to }) => to));
    if (sessions.length === 0 && !waits.some(({ goal }) => goal.kind === "mail")) return undefined;
    return [...new Map(sessions.map((session) => [session.id, session])).values()];
  }

  /** Whether this ask is open, and has not timed out. */
  expects(messageId: string): boolean {
    return this.open.expects(messageId);
  }

  /** Rejects if the ask is refused, times out, is aborted, or its target leaves. */
  ask(address: Address, draft: Draft, { timeoutMs, signal, onSent }: AskOptions): Promise<Ended> {
    const askId = crypto.randomUUID();
    return this.block({ kind: "answer", askId }, signal, (wait) => {
      this.open.pose(address, { ...draft, id: askId }, timeoutMs, (message, target) => {
        onSent?.(message, target);
        wait.earlier = this.unreadKeys;
        if (!this.waits.has(wait)) this.release(wait);
        this.review();
        this.options.harness.changed();
      });
      return undefined;
    });
  }

  /** Rejects if it is aborted, would close a cycle, or an asked session leaves. */
  until(goal: Exclude<Goal, { kind: "answer" }>, timeoutMs: number, signal: AbortSignal | undefined): Promise<Ended> {
    return this.block(goal, signal, (wait) => {
      this.review();
      if (!this.waits.has(wait)) return undefined;
      this.options.publishState();
      const ids = this.awaitedBy(goal).flatMap(({ question }) => question?.message.id ?? []);
      this.open.blockOn(ids, timeoutMs).then(
        () => this.note(wait, { isAccepted: true }),
        (error: unknown) => this.note(wait, { error: asIntercomError(error) }),
      );
      return setTimeout(() => this.note(wait, { isTimeUp: true }), timeoutMs);
    });
  }

  /** The open questions and tasks that such a wait is for. One for a session that has neither is for all its work. */
  awaitedBy(goal: Goal): AwaitedItem[] {
    const questions = this.questions.map((question) => ({ id: question.message.id, to: question.target, question }));
    if (goal.kind === "answer") return questions.filter(({ id }) => id === goal.askId);
    const tasks = this.options.client.givenTasks.map((task) => ({ id: task.id, to: task.to, task }));
    const sessions = goal.kind === "session" ? [goal.session] : goal.kind === "tasks" ? goal.workers : undefined;
    const open = [...questions, ...tasks].filter(({ to }) => sessions?.some(({ id }) => id === to.id) ?? true);
    return goal.kind === "session" && open.length === 0 ? [{ id: goal.followId, to: goal.session }] : open;
  }

  /** The question that this mail answers, which is then no longer open. */
  takeAnswered(mail: Envelope): Question | undefined {
    return this.open.takeAnswered(mail);
  }

  /** The model has withdrawn or replaced this message. */
  forget(messageId: string): void {
    this.open.forget(messageId);
  }

  /** Mail has passed to or from this session, so if it waits again afterwards, that is news. */
  exchangedMailWith(sessionId: string): void {
    const told = this.told.get(sessionId);
    for (const [cause, stuck] of told ?? [])
      if ("state" in stuck && stuck.state.kind === "waiting") told?.delete(cause);
  }

  /** Call whenever the inbox, the open tasks or an outlook may have changed. */
  review(): void {
    if (this.waits.size === 0) return;
    const { client } = this.options;
    const unread = this.options.unread();
    for (const mail of unread) {
      const cause = interruptionIn(mail, client.openAsks.get(mail.key)?.state === "waiting");
      if (cause) this.news.add(cause);
    }
    for (const wait of this.waits) {
      const awaited = this.awaitedBy(wait.goal);
      wait.hadTasks ||= awaited.some(({ task }) => task);
      const end = whyWaitEnds({
        ...wait,
        news: this.news,
        unread,
        awaited,
        knowsTasks: client.knowsTasks,
        outlookOf: (id) => client.outlooks.of(id),
        wasTold: (on) => this.told.get(on.to.id)?.has(identityFor(on)) === true,
      });
      if (end) wait.finish(end);
    }
  }

  nextStep(): void {
    this.news.clear();
  }

  /** Ends every wait, because the session is ending. Closing the client ends those for an answer. */
  close(): void {
    for (const wait of this.waits) {
      if (wait.goal.kind !== "answer")
        this.note(wait, { error: new IntercomError("E_CANCELLED", "The session ended.") });
    }
  }

  private get unreadKeys(): Set<string> {
    return new Set(this.options.unread().map(({ key }) => key));
  }

  private note(wait: Wait, what: Partial<Pick<Wait, "answer" | "error" | "isTimeUp" | "isAccepted">>): void {
    Object.assign(wait, what);
    this.review();
    this.options.harness.changed();
  }

  private block(
    goal: Goal,
    signal: AbortSignal | undefined,
    begin: (wait: Wait) => NodeJS.Timeout | undefined,
  ): Promise<Ended> {
    const { client, harness } = this.options;
    if (signal?.aborted) return Promise.reject(new IntercomError("E_CANCELLED", "The call was cancelled."));
    return new Promise((resolve, reject) => {
      let timer: NodeJS.Timeout | undefined;
      const abort = (): void => {
        if (signal?.reason === STOP_WAITING) this.note(wait, { isTimeUp: true });
        // A question for the person must outlast a terminal that is being closed.
        else if (goal.kind === "answer" && this.awaitedBy(goal)[0]?.to.id !== PERSON)
          client.pendingAsks.cancel(goal.askId, "The ask was cancelled before it was answered.");
        else
          this.note(wait, {
            error: new IntercomError("E_CANCELLED", "The wait was cancelled. Your questions stay open."),
          });
      };
      const finish = (end: WaitEnd): void => {
        this.waits.delete(wait);
        clearTimeout(timer);
        stopWatching();
        signal?.removeEventListener("abort", abort);
        this.release(wait);
        for (const on of "on" in end ? end.on : [])
          this.told.set(
            on.to.id,
            (this.told.get(on.to.id) ?? new Latest<string, Stuck>(LIMITS.awaitedSessions)).set(
              identityFor(on),
              on.stuck,
            ),
          );
        harness.changed();
        if (end.kind === "error") reject(end.error);
        else resolve(end);
      };
      const wait: Wait = {
        goal,
        answer: undefined,
        error: undefined,
        isTimeUp: false,
        isAccepted: goal.kind === "answer",
        earlier: new Set(),
        hadTasks: false,
        finish,
      };
      const stopWatching = harness.watchUser(() => {
        this.news.add("user");
        this.review();
      });
      signal?.addEventListener("abort", abort);
      this.waits.add(wait);
      timer = begin(wait);
      harness.changed();
    });
  }

  /** Tells the broker of the questions that nothing is blocked on any more. */
  private release({ goal }: Wait): void {
    const stillAwaited = new Set([...this.waits].flatMap((other) => this.awaitedBy(other.goal).map(({ id }) => id)));
    this.open.unblock(
      this.awaitedBy(goal).flatMap(({ id, question }) => (question && !stillAwaited.has(id) ? id : [])),
    );
  }

  /** `question` is undefined if the broker never stored the ask. */
  private askEnded(
    { ask, question }: { ask: Message; question: Question | undefined },
    result: Envelope | IntercomError,
  ): void {
    const asker = [...this.waits].find(({ goal }) => goal.kind === "answer" && goal.askId === ask.id);
    if (result instanceof IntercomError) {
      if (asker) this.note(asker, { error: result });
      else if (question && result.code === "E_TARGET_DISCONNECTED") this.targetLeft(question, result);
    } else if (asker) {
      this.open.forget(ask.id);
      this.news.add("mail");
      this.note(asker, { answer: { ask, mail: result } });
    } else this.options.receive(result);
    this.options.harness.changed();
  }

  private targetLeft({ message: { id }, target }: Question, { code, message }: IntercomError): void {
    const text = `Your ask ${shortMessageId(id)} to ${displayName(target)} has ended. ${message}`;
    const waiting = [...this.waits].filter(({ goal }) => goal.kind !== "answer");
    for (const wait of waiting) wait.error = new IntercomError(code, text);
    if (waiting.length > 0) this.review();
    else this.options.post({ ...notice(`unanswered-${id}`, text), endsWait: true });
  }
}

/** A session that is followed gets a new id each time, which is no new cause. */
function identityFor({ id, question, task, stuck }: StuckOn): string {
  return `${question || task ? id : ""} ${identityOf(stuck)}`;
}
