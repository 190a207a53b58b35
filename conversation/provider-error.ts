import type { Failure } from "../protocol/state.ts";
import { orUndefined } from "../util/or-undefined.ts";
import { oneLine } from "../util/text.ts";

const LONGEST_CHARS = 200;

/** A run's failure, from a provider's error. */
export function failureOf(error: string): Failure {
  return { cause: "error", error: oneLine(messageIn(error), LONGEST_CHARS) };
}

/** A provider's error in words. Many come as a status and a JSON body, which can hold another such error as its text. */
function messageIn(error: string): string {
  const [, before = "", json = ""] = /^([^{[]*)([{[].*[}\]])/s.exec(error) ?? [];
  const message = orUndefined(() => firstMessage(JSON.parse(json)));
  return message ? before + messageIn(message) : error;
}

function firstMessage(body: unknown): string | undefined {
  if (typeof body === "string") return body;
  if (typeof body !== "object" || body === null) return undefined;
  const { message, detail, error, 0: first } = body as Record<string, unknown>;
  return [message, detail, error, first].map(firstMessage).find(Boolean);
}
