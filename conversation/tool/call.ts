import { asIntercomError, type IntercomError } from "../../protocol/errors.ts";
import { wellFormed, wellFormedValue } from "../../util/characters.ts";
import type { Conversation } from "../conversation.ts";
import type { Passage } from "../mail/budget.ts";
import { render } from "../mail/fence.ts";
import { plain } from "../mail/wording.ts";

export interface ToolCall {
  conversation: Conversation;
  signal: AbortSignal | undefined;
}

export interface Outcome {
  text: string | Passage[];
  /** Follows the passages, and is never cut. */
  trailer?: string;
  /** `mailKeys` lists the mail that the text holds. `error` makes the result a failure. */
  details?: Record<string, unknown>;
  /** The loop guard wants no further model call. */
  endsRun?: boolean;
}

export interface ToolResult {
  text: string;
  details: Record<string, unknown>;
  endsRun: boolean;
}

export function withTrailer(outcome: Outcome, more: string): Outcome {
  return { ...outcome, trailer: (outcome.trailer ?? "") + more };
}

export function failure({ code, message }: IntercomError): Outcome & { text: string } {
  return { text: `${code}: ${message}`, details: { error: { code, message } } };
}

/** Turns any ending of `work` into a result that the model can take in. It never rejects. */
export async function resultOf({ harness }: Conversation, work: () => Promise<Outcome>): Promise<ToolResult> {
  const outcome = await work().catch((cause: unknown) => failure(asIntercomError(cause)));
  const { text, trailer, details = {}, endsRun = false } = outcome;
  const passages = typeof text === "string" ? [plain(text)] : text;
  return {
    text: wellFormed(render(passages, harness.settings().paths.overflow, trailer, harness.mostResultBytes)),
    details: wellFormedValue(details),
    endsRun,
  };
}
