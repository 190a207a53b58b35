import type { Client, Draft } from "../../client/client.ts";
import type { AskOptions } from "../../client/mail/pending-asks.ts";
import type { Address } from "../../protocol/addresses.ts";
import { answersFor } from "../../protocol/addresses.ts";
import { IntercomError } from "../../protocol/errors.ts";
import { TIMING } from "../../protocol/limits.ts";
import type { Envelope } from "../../protocol/messages.ts";
import type { Message } from "../../protocol/schemas/message.ts";
import type { Question } from "./wait-end.ts";

interface Open extends Question {
  timedOutAt?: number | undefined;
  /** It had timed out, and is waited on only for as long as the present `wait` lasts. */
  isRevived?: boolean;
}

type OnEnd = (ended: { ask: Message; question: Question | undefined }, result: Envelope | IntercomError) => void;

/** The model's open questions. A wait can end while its question stays open. */
export class Questions {
  private readonly open = new Map<string, Open>();

  /** An answered question stays open until it is taken or forgotten. */
  constructor(
    private readonly client: Client,
    private readonly onEnd: OnEnd,
  ) {}

  get all(): Question[] {
    for (const [id, { timedOutAt }] of this.open) {
      if (timedOutAt && Date.now() - timedOutAt > TIMING.lateAskMs) this.open.delete(id);
    }
    return [...this.open.values()];
  }

  /** Whether this ask is open, and has not timed out. */
  expects(messageId: string): boolean {
    const question = this.open.get(messageId);
    return question !== undefined && !question.timedOutAt;
  }

  pose(address: Address, draft: Draft, timeoutMs: number | undefined, onSent: NonNullable<AskOptions["onSent"]>): void {
    const sent: typeof onSent = (message, target) => {
      this.open.set(message.id, { message, target });
      onSent(message, target);
    };
    const options = { timeoutMs, blocking: true, onSent: sent };
    const ask: Message = this.client.pose(address, draft, options, (result) => this.ended(ask, result));
  }

  /** Has these last for `ms` at least, even those that had timed out. Rejects if that would close a cycle. */
  async blockOn(ids: string[], ms: number): Promise<void> {
    const { pendingAsks } = this.client;
    for (const question of ids.flatMap((id) => this.open.get(id) ?? [])) {
      const { message, target } = question;
      question.timedOutAt = undefined;
      if (pendingAsks.extend(message.id, ms)) continue;
      question.isRevived = true;
      pendingAsks.add(message, ms, { blocking: true }, (result) => this.ended(message, result), target);
    }
    await this.client.block(ids, true);
  }

  unblock(ids: string[]): void {
    const expected = ids.filter((id) => this.expects(id));
    if (expected.length > 0) void this.client.block(expected, false);
    for (const id of expected) if (this.open.get(id)?.isRevived) this.client.pendingAsks.timeOut(id, 0);
  }

  /** The question that this mail answers, which is then no longer open. */
  takeAnswered({ from, message: { replyTo = "" } }: Envelope): Question | undefined {
    const question = this.open.get(replyTo);
    if (!question || !answersFor(question.target, from)) return undefined;
    this.open.delete(replyTo);
    return question;
  }

  forget(messageId: string): void {
    this.open.delete(messageId);
  }

  private ended(ask: Message, result: Envelope | IntercomError): void {
    const question = this.open.get(ask.id);
    if (result instanceof IntercomError) {
      if (question && result.code === "E_ASK_TIMEOUT") question.timedOutAt = Date.now();
      else this.open.delete(ask.id);
    }
    this.onEnd({ ask, question }, result);
  }
}
