import type { AgentToolResult } from "@mariozechner/pi-coding-agent";
import type { IntercomSession } from "../../extension/session.ts";
import { asIntercomError } from "../../protocol/errors.ts";
import { fitForModel, type Passage } from "../mail/budget.ts";

/** One execution of one of the two tools. */
export interface ToolCall {
  session: IntercomSession;
  signal: AbortSignal | undefined;
  /** Shows the person how a long call is going. The model does not see it. */
  progress(text: string): void;
}

export interface Outcome {
  text: string | Passage[];
  /** Follows the passages, and is never cut. */
  trailer?: string;
  details?: Record<string, unknown>;
}

/** Turns any ending of `work` into a result that the model can take in. A failure keeps its code in `details.error`. */
export async function resultOf(
  session: IntercomSession,
  work: () => Promise<Outcome>,
): Promise<AgentToolResult<unknown>> {
  const {
    text,
    trailer,
    details = {},
  } = await work().catch((cause: unknown): Outcome => {
    const { code, message } = asIntercomError(cause);
    return { text: `${code}: ${message}`, details: { error: { code, message } } };
  });
  const passages = typeof text === "string" ? [{ before: "", body: text, after: "" }] : text;
  return {
    content: [{ type: "text", text: fitForModel(passages, session.settings.paths.overflow, trailer) }],
    details,
  };
}
