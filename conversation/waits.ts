import type { Client, Draft } from "../client/client.ts";
import type { AskOptions } from "../client/mail/pending-asks.ts";
import { type Address, answersFor } from "../protocol/addresses.ts";
import { asIntercomError, IntercomError } from "../protocol/errors.ts";
import { TIMING } from "../protocol/limits.ts";
import { type Envelope, shortMessageId } from "../protocol/messages.ts";
import { displayName, waitingOn } from "../protocol/names.ts";
import type { Peek } from "../protocol/requests.ts";
import type { Message, Session, SessionRef } from "../protocol/schemas.ts";
import type { Harness } from "./harness.ts";
import { type Mail, notice } from "./mail/mail.ts";

/** One of the model's asks, from when the broker has stored it until it is answered or can no longer be. */
export interface Question {
  message: Message;
  target: Session;
}

/**
 * What came instead of an answer: the user's typing, a person's message, an ask, the target's note, a task's failure,
 * the end of the last open task, or other mail.
 */
export type Cause = "user" | "person" | "ask" | "note" | "failure" | "done" | "mail";

/** These end every wait. */
const URGENT: (Cause | undefined)[] = ["user", "person", "ask"];

export type Ending =
  | { kind: "answer"; ask: Message; mail: Envelope }
  | { kind: "unable"; question: Question; reason: string }
  | { kind: "interrupted"; cause: Cause }
  | { kind: "idle"; peek: Peek }
  | { kind: "timeout" };

/** What a `wait` is for, besides the model's open questions. */
export interface Watch {
  /** Ordinary mail does not end the wait. */
  readonly gathersMail: boolean;
  readonly targets: SessionRef[];
  ending(unread: Mail[]): Ending | IntercomError | undefined;
}

/** As the reason for aborting a call: its wait ends, but its question stays open. */
export const STOP_WAITING = Symbol("stop waiting");

interface Open extends Question {
  /** Why the asked model cannot answer. */
  stall?: string | undefined;
  isStallTold?: boolean;
  timedOutAt?: number | undefined;
  /** It had timed out, and is waited on only for as long as the present `wait` lasts. */
  isRevived?: boolean;
}

interface Wait {
  /** The ask that it waits on. Without one it waits on every open question, and for any waking mail. */
  askId?: string;
  watch?: Watch | undefined;
  end(ending: Ending | IntercomError): void;
}

export interface WaitsOptions {
  client: Client;
  harness: Pick<Harness, "watchUser" | "changed">;
  unread(): Mail[];
  /** Takes an answer that no call is blocked on. */
  receive(mail: Envelope): void;
  post(notice: Mail): void;
}

/** The model's open questions, and its tool calls that are blocked. A wait can end while its question stays open. */
export class Waits {
  private readonly open = new Map<string, Open>();
  private readonly waits = new Set<Wait>();
  /** The model reads nothing until all the calls of a step have returned, so news ends those that begin later too. */
  private news: Cause | undefined;

  constructor(private readonly options: WaitsOptions) {}

  get questions(): Question[] {
    for (const [id, { timedOutAt }] of this.open) {
      if (timedOutAt && Date.now() - timedOutAt > TIMING.lateAskMs) this.open.delete(id);
    }
    return [...this.open.values()];
  }

  /** The sessions that the model is blocked on. Undefined if it is not blocked at all. */
  get blockedOn(): SessionRef[] | undefined {
    if (this.waits.size === 0) return undefined;
    const asked = this.questions.filter(({ message }) => this.isAwaited(message.id)).map(({ target }) => target);
    const watched = [...this.waits].flatMap(({ watch }) => watch?.targets ?? []);
    return [...new Map([...asked, ...watched].map((target) => [target.id, target])).values()];
  }

  /** The same in words, for the roster. */
  get holdup(): string | undefined {
    const { blockedOn } = this;
    return blockedOn && waitingOn(blockedOn);
  }

  /** Whether this ask is open, and has not timed out. */
  expects(messageId: string): boolean {
    const question = this.open.get(messageId);
    return question !== undefined && !question.timedOutAt;
  }

  /** Rejects if the ask is refused, times out, is aborted, or its target leaves. */
  ask(address: Address, draft: Draft, { timeoutMs, signal, onSent }: AskOptions): Promise<Ending> {
    const { client, harness } = this.options;
    return this.block(signal, (wait) => {
      const sent = (message: Message, target: Session): void => {
        this.open.set(message.id, { message, target });
        onSent?.(message, target);
        if (this.waits.has(wait)) this.review(wait);
        else this.release(wait);
        harness.changed();
      };
      const onStalled = (why?: string): void => this.stalled(ask.id, why);
      const options = { timeoutMs, blocking: true, onSent: sent, onStalled };
      const ask: Message = client.pose(address, draft, options, (ending) => this.ended(ask, ending));
      wait.askId = ask.id;
      return undefined;
    });
  }

  /** Rejects if it is aborted, would close a cycle, or an asked session leaves. */
  forAnything(timeoutMs: number, signal: AbortSignal | undefined, watch?: Watch): Promise<Ending> {
    const { client } = this.options;
    return this.block(signal, (wait) => {
      wait.watch = watch;
      this.review(wait);
      this.reviewWatches();
      if (!this.waits.has(wait)) return undefined;
      const ids = this.questions.map((question) => this.keepOpen(question, timeoutMs));
      if (ids.length > 0) client.block(ids, true).catch((error: unknown) => wait.end(asIntercomError(error)));
      return setTimeout(() => wait.end({ kind: "timeout" }), timeoutMs);
    });
  }

  /** The question that this mail answers, which is then no longer open. */
  takeAnswered({ from, message: { replyTo = "" } }: Envelope): Question | undefined {
    const question = this.open.get(replyTo);
    if (!question || !answersFor(question.target, from)) return undefined;
    this.open.delete(replyTo);
    return question;
  }

  /** The model has withdrawn or replaced this message. */
  forget(messageId: string): void {
    this.open.delete(messageId);
  }

  /** Call for each new mail, once the inbox has it. */
  arrived(mail: Mail): void {
    const { noWake, question } = mail.message;
    if (this.waits.size === 0) return;
    const cause = this.causeIn(mail);
    if (cause) this.announce(cause);
    this.reviewWatches();
    // A blocked asker would never read what its target says instead of answering.
    if (noWake || question !== undefined) return;
    for (const wait of this.waits) {
      if (this.open.get(wait.askId ?? "")?.target.id === mail.from.id) wait.end({ kind: "interrupted", cause: "note" });
    }
  }

  /** Call when the open tasks, or what is known of their workers, may have changed. */
  reviewWatches(): void {
    for (const wait of this.waits) {
      const ending = wait.watch?.ending(this.options.unread());
      if (ending) wait.end(ending);
    }
  }

  nextStep(): void {
    this.news = undefined;
  }

  /** Ends every wait, because the session is ending. */
  close(): void {
    for (const wait of this.waits) {
      if (wait.askId === undefined) wait.end(new IntercomError("E_CANCELLED", "The session ended."));
    }
  }

  private block(signal: AbortSignal | undefined, begin: (wait: Wait) => NodeJS.Timeout | undefined): Promise<Ending> {
    const { client, harness } = this.options;
    if (signal?.aborted) return Promise.reject(new IntercomError("E_CANCELLED", "The call was cancelled."));
    return new Promise((resolve, reject) => {
      let timer: NodeJS.Timeout | undefined;
      const abort = (): void => {
        if (signal?.reason === STOP_WAITING) wait.end({ kind: "timeout" });
        else if (wait.askId) client.pendingAsks.cancel(wait.askId, "The ask was cancelled before it was answered.");
        else wait.end(new IntercomError("E_CANCELLED", "The wait was cancelled. Your questions stay open."));
      };
      const wait: Wait = {
        end: (ending) => {
          if (!this.waits.delete(wait)) return;
          clearTimeout(timer);
          stopWatching();
          signal?.removeEventListener("abort", abort);
          this.release(wait);
          harness.changed();
          if (ending instanceof Error) reject(ending);
          else resolve(ending);
        },
      };
      const stopWatching = harness.watchUser(() => this.announce("user"));
      signal?.addEventListener("abort", abort);
      this.waits.add(wait);
      timer = begin(wait);
      harness.changed();
    });
  }

  /** Tells the broker of the questions that nothing is blocked on any more. */
  private release({ askId }: Wait): void {
    const ids = [...this.open]
      .filter(([id, { timedOutAt }]) => (askId ?? id) === id && !timedOutAt && !this.isAwaited(id))
      .map(([id]) => id);
    const { client } = this.options;
    if (ids.length > 0) void client.block(ids, false);
    for (const id of ids) {
      if (this.open.get(id)?.isRevived) client.pendingAsks.timeOut(id, 0);
    }
  }

  private isAwaited(id: string): boolean {
    return [...this.waits].some(({ askId = id }) => askId === id);
  }

  /** Has the question last for `ms` at least, even if it had timed out. Returns its id. */
  private keepOpen(question: Open, ms: number): string {
    const { pendingAsks } = this.options.client;
    const { message, target } = question;
    const { id } = message;
    question.timedOutAt = undefined;
    if (!pendingAsks.extend(id, ms)) {
      question.isRevived = true;
      const options = { blocking: true, onStalled: (why?: string) => this.stalled(id, why) };
      pendingAsks.add(message, ms, options, (ending) => this.ended(message, ending), target);
    }
    return id;
  }

  /** Ends a wait that has just begun, if there is already a reason to. */
  private review(wait: Wait): void {
    const causes = [this.news, ...this.options.unread().map((mail) => this.causeIn(mail))];
    const cause = [...URGENT, "failure" as const, "mail" as const].find((each) => causes.includes(each));
    if (cause) this.announce(cause);
    if (wait.askId === undefined) for (const question of this.open.values()) this.reportStall(question);
  }

  private causeIn({ key, from, message, forPerson, local, wakes, endsWait, answers, ending }: Mail): Cause | undefined {
    if (this.options.client.openAsks.get(key)?.state === "waiting") return "ask";
    // Whoever waits for the next word of an exchange must learn that the loop guard has ended it.
    if (message.muted && !message.broadcast) return "mail";
    if (answers) return "mail";
    if (forPerson || message.noWake || (local && !wakes && !endsWait)) return undefined;
    if (ending?.outcome === "failed") return "failure";
    // Nothing tells a person's use of the command from a script's, and a person must not be kept waiting.
    return message.byHand || from.roaming ? "person" : "mail";
  }

  private announce(cause: Cause): void {
    if (URGENT.includes(cause) || !this.news) this.news = cause;
    for (const wait of this.waits) if (this.isEndedBy(wait, cause)) wait.end({ kind: "interrupted", cause });
  }

  /** An ask that is not yet confirmed is reviewed when it is. */
  private isEndedBy({ askId, watch }: Wait, cause: Cause): boolean {
    if (askId !== undefined) return URGENT.includes(cause) && this.open.has(askId);
    return cause !== "mail" || !watch?.gathersMail;
  }

  private stalled(id: string, reason: string | undefined): void {
    const question = this.open.get(id);
    // A reconnect repeats the reason.
    if (!question || question.stall === reason) return;
    question.stall = reason;
    question.isStallTold = false;
    this.reportStall(question);
  }

  /** Each obstacle ends one wait. After that the model knows, and may choose to wait for a person to answer. */
  private reportStall(question: Open): void {
    const { stall: reason, isStallTold, message } = question;
    if (reason === undefined || isStallTold) return;
    for (const wait of this.waits) {
      if ((wait.askId ?? message.id) !== message.id) continue;
      question.isStallTold = true;
      wait.end({ kind: "unable", question, reason });
    }
  }

  private ended(ask: Message, ending: Envelope | IntercomError): void {
    const { id } = ask;
    const asker = [...this.waits].find(({ askId }) => askId === id);
    if (ending instanceof IntercomError) this.failed(id, ending, asker);
    else if (!asker) this.options.receive(ending);
    else {
      this.open.delete(id);
      asker.end({ kind: "answer", ask, mail: ending });
      this.announce("mail");
    }
    this.options.harness.changed();
  }

  private failed(id: string, error: IntercomError, asker: Wait | undefined): void {
    const question = this.open.get(id);
    if (question && error.code === "E_ASK_TIMEOUT") question.timedOutAt = Date.now();
    else this.open.delete(id);
    if (asker) asker.end(error);
    if (asker || !question || error.code !== "E_TARGET_DISCONNECTED") return;

    const text = `Your ask ${shortMessageId(id)} to ${displayName(question.target)} has ended. ${error.message}`;
    const waiting = [...this.waits].filter(({ askId }) => askId === undefined);
    for (const wait of waiting) wait.end(new IntercomError(error.code, text));
    if (waiting.length === 0) this.options.post({ ...notice(`unanswered-${id}`, text), endsWait: true });
  }
}
