import { answersFor } from "../../protocol/addresses.ts";
import { IntercomError } from "../../protocol/errors.ts";
import type { WaitingAsk } from "../../protocol/frames.ts";
import { DAY_MS, TIMING } from "../../protocol/limits.ts";
import type { Envelope } from "../../protocol/messages.ts";
import { displayName } from "../../protocol/names.ts";
import type { Message } from "../../protocol/schemas/message.ts";
import type { Session } from "../../protocol/schemas/session.ts";
import { PERSON } from "../../protocol/state.ts";
import { formatSpan } from "../../util/text.ts";

export interface AskOptions {
  timeoutMs?: number | undefined;
  /** Aborting withdraws the ask. */
  signal?: AbortSignal | undefined;
  /** The asker can do nothing else meanwhile, so the ask can close a cycle. */
  blocking?: boolean | undefined;
  /** Called once the broker has stored the ask. */
  onSent?: ((message: Message, target: Session) => void) | undefined;
}

/** Called once, before any later mail is handed on. Whoever gets an answer must mark it read. */
export type OnEnd = (result: Envelope | IntercomError) => void;

/** How long past its time an ask waits for the broker's word. Only that word says whether there is a question, and to whom. */
const CONFIRMATION_MS = 1000;

interface PendingAsk {
  message: Message;
  options: AskOptions;
  blocking: boolean;
  /** Known once the broker has confirmed the ask. */
  target: Session | undefined;
  timer: NodeJS.Timeout;
  deadline: number;
  /** Its time limit, if that has run out before the broker confirmed it. */
  overdueAfterMs?: number;
  settle: OnEnd;
}

/** This client's asks whose answers are still expected. Each ends exactly once, because ending removes it. */
export class PendingAsks {
  private readonly pendingAsks = new Map<string, PendingAsk>();

  /** `tellBroker` reports the endings that the broker cannot see for itself. */
  constructor(private readonly tellBroker: (messageId: string, outcome: "late" | "cancelled") => void) {}

  get claims(): WaitingAsk[] {
    return [...this.pendingAsks].map(([id, { target, blocking }]) => ({
      id,
      confirmed: target !== undefined,
      blocking,
    }));
  }

  get waiting(): { message: Message; target: Session }[] {
    return [...this.pendingAsks.values()].flatMap(({ message, target }) => (target ? [{ message, target }] : []));
  }

  /** `target` is given for an ask that the broker has already stored. */
  add(message: Message, timeoutMs: number, options: AskOptions, onEnd: OnEnd, target?: Session): void {
    const { id } = message;
    const { signal, blocking = false } = options;
    const abort = (): void => this.cancel(id, "The ask was cancelled before it was answered.");
    signal?.addEventListener("abort", abort);
    const settle: OnEnd = (result) => {
      signal?.removeEventListener("abort", abort);
      onEnd(result);
    };
    this.pendingAsks.set(id, { message, options, blocking, target, settle, ...this.timerFor(id, timeoutMs) });
  }

  /** Keeps the ask from timing out within `ms`. False if it has already ended. */
  extend(id: string, ms: number): boolean {
    const pending = this.pendingAsks.get(id);
    if (pending && pending.deadline < performance.now() + ms) {
      clearTimeout(pending.timer);
      Object.assign(pending, this.timerFor(id, ms));
    }
    return pending !== undefined;
  }

  /** An ask that nobody is blocked on does not keep the process running. */
  setBlocking(id: string, blocking: boolean): void {
    const pending = this.pendingAsks.get(id);
    if (!pending) return;
    pending.blocking = blocking;
    if (!blocking) pending.timer.unref();
  }

  confirm(id: string, target: Session): void {
    const pending = this.pendingAsks.get(id);
    if (!pending) return;
    pending.target = target;
    pending.options.onSent?.(pending.message, target);
    if (pending.overdueAfterMs !== undefined) this.timeOut(id, pending.overdueAfterMs);
  }

  /** True if the mail is the answer to a waiting ask, which it then ends. */
  takeAnswer(mail: Envelope): boolean {
    const askId = mail.message.replyTo ?? "";
    const pending = this.pendingAsks.get(askId);
    // An answer can overtake a confirmation that was lost with the broker. That broker had checked its sender.
    if (!pending || (pending.target && !answersFor(pending.target, mail.from))) return false;
    if (pending.message.human && !mail.message.byHand) return false;
    this.end(askId, mail);
    return true;
  }

  fail(id: string, error: IntercomError): void {
    // The broker may yet store an ask that it never confirmed, and must not then think this session blocked.
    this.end(id, error, error.code === "E_UNCONFIRMED" ? "late" : undefined);
  }

  timeOut(id: string, afterMs: number): void {
    this.end(id, timedOut(id, this.pendingAsks.get(id)?.target, afterMs), "late");
  }

  cancel(id: string, why: string): void {
    this.end(id, new IntercomError("E_CANCELLED", why), "cancelled");
  }

  /** Withdraws the asks that someone is waiting on. A question that was left open stays, and so does one for the person. */
  cancelAll(why: string): void {
    for (const [id, { options, blocking, target }] of this.pendingAsks) {
      const wasLeftOpen = (options.blocking && !blocking) || target?.id === PERSON;
      this.end(id, new IntercomError("E_CANCELLED", why), wasLeftOpen ? "late" : "cancelled");
    }
  }

  private timerFor(id: string, ms: number): Pick<PendingAsk, "timer" | "deadline"> {
    const timer = setTimeout(() => this.runOut(id, ms), ms);
    return { timer, deadline: performance.now() + ms };
  }

  private runOut(id: string, ms: number): void {
    const pending = this.pendingAsks.get(id);
    if (pending && !pending.target) {
      pending.overdueAfterMs = ms;
      pending.timer = setTimeout(() => this.timeOut(id, ms), CONFIRMATION_MS);
    } else this.timeOut(id, ms);
  }

  private end(id: string, result: Envelope | IntercomError, forBroker?: "late" | "cancelled"): void {
    const pending = this.pendingAsks.get(id);
    if (!pending) return;
    this.pendingAsks.delete(id);
    clearTimeout(pending.timer);
    if (forBroker) this.tellBroker(id, forBroker);
    pending.settle(result);
  }
}

function timedOut(id: string, target: Session | undefined, timeoutMs: number): IntercomError {
  if (target?.id === PERSON) {
    const text = `Your user has been called, and has not answered ask ${id} within ${formatSpan(timeoutMs)}. The question stays open for ${TIMING.personMs / DAY_MS} days and the answer will arrive as a message, so do not ask again.`;
    return new IntercomError("E_ASK_TIMEOUT", text);
  }
  return new IntercomError(
    "E_ASK_TIMEOUT",
    `${target ? displayName(target) : "The session"} did not answer ask ${id} within ${formatSpan(timeoutMs)}. The question stays open and a late answer will arrive as a message, so do not ask again.`,
  );
}
