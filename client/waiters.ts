import { IntercomError } from "../protocol/errors.ts";
import type { WaitingAsk } from "../protocol/frames.ts";
import type { Envelope } from "../protocol/messages.ts";
import { displayName } from "../protocol/names.ts";
import type { Message, Session } from "../protocol/schemas.ts";
import { formatDuration } from "../protocol/text.ts";

export interface AskOptions {
  timeoutMs?: number | undefined;
  signal?: AbortSignal | undefined;
  /** The asker can do nothing else meanwhile, so the ask can close a cycle, and a note from its target ends it. */
  blocking?: boolean | undefined;
  /** Called once the broker has stored the ask. */
  onSent?: ((message: Message, target: Session) => void) | undefined;
}

/** Whoever gets an `answer` must mark it read. A `note` has also been handed on as ordinary mail. */
export interface AskOutcome {
  kind: "answer" | "note";
  mail: Envelope;
  askId: string;
}

interface Waiter {
  message: Message;
  options: AskOptions;
  /** Known once the broker has confirmed the ask. */
  target?: Session;
  settle(outcome: AskOutcome | IntercomError): void;
}

/** This client's asks that are being waited on. Each ends exactly once, because ending removes it. */
export class Waiters {
  private readonly waiters = new Map<string, Waiter>();

  /** `tellBroker` reports the endings that the broker cannot see for itself. */
  constructor(private readonly tellBroker: (messageId: string, outcome: "late" | "cancelled") => void) {}

  get claims(): WaitingAsk[] {
    return [...this.waiters].map(([id, { target }]) => ({ id, confirmed: target !== undefined }));
  }

  get waiting(): { message: Message; target: Session }[] {
    return [...this.waiters.values()].flatMap(({ message, target }) => (target ? [{ message, target }] : []));
  }

  wait(message: Message, timeoutMs: number, options: AskOptions): Promise<AskOutcome> {
    const { id } = message;
    const { signal } = options;
    return new Promise((resolve, reject) => {
      const abort = (): void => this.cancel(id, "The ask was cancelled before it was answered.");
      const timer = setTimeout(() => this.end(id, timedOut(waiter, timeoutMs), "late"), timeoutMs);
      signal?.addEventListener("abort", abort);
      const waiter: Waiter = {
        message,
        options,
        settle(outcome) {
          clearTimeout(timer);
          signal?.removeEventListener("abort", abort);
          if (outcome instanceof IntercomError) reject(outcome);
          else resolve(outcome);
        },
      };
      this.waiters.set(id, waiter);
    });
  }

  confirm(id: string, target: Session): void {
    const waiter = this.waiters.get(id);
    if (!waiter) return;
    waiter.target = target;
    waiter.options.onSent?.(waiter.message, target);
  }

  /** True if the mail is the answer to a waiting ask, which it then ends. */
  takeAnswer(mail: Envelope): boolean {
    const askId = mail.message.replyTo ?? "";
    const waiter = this.waiters.get(askId);
    // An answer can overtake a confirmation that was lost with the broker. That broker had checked its sender.
    if (!waiter || (waiter.target && waiter.target.id !== mail.from.id)) return false;
    this.end(askId, { kind: "answer", mail, askId });
    return true;
  }

  /** A blocked asker would never read what its target says instead of answering, so that ends the wait. */
  interruptWith(mail: Envelope): void {
    const { noWake, question } = mail.message;
    if (noWake || question !== undefined) return;
    for (const [askId, { options, target }] of this.waiters) {
      if (options.blocking && target?.id === mail.from.id) this.end(askId, { kind: "note", mail, askId }, "late");
    }
  }

  fail(id: string, error: IntercomError): void {
    // The broker may yet store an ask that it never confirmed, and must not then think this session blocked.
    this.end(id, error, error.code === "E_UNCONFIRMED" ? "late" : undefined);
  }

  cancel(id: string, why: string): void {
    this.end(id, new IntercomError("E_CANCELLED", why), "cancelled");
  }

  cancelAll(why: string): void {
    for (const id of this.waiters.keys()) this.cancel(id, why);
  }

  private end(id: string, outcome: AskOutcome | IntercomError, forBroker?: "late" | "cancelled"): void {
    const waiter = this.waiters.get(id);
    if (!waiter) return;
    this.waiters.delete(id);
    if (forBroker) this.tellBroker(id, forBroker);
    waiter.settle(outcome);
  }
}

function timedOut({ message, target }: Waiter, timeoutMs: number): IntercomError {
  const span = timeoutMs < 1000 ? `${timeoutMs} ms` : formatDuration(timeoutMs);
  return new IntercomError(
    "E_ASK_TIMEOUT",
    `${target ? displayName(target) : "The session"} did not answer ask ${message.id} within ${span}. The question stays open and a late answer will arrive as a message, so do not ask again.`,
  );
}
