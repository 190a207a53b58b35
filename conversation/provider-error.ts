import { orUndefined } from "../util/or-undefined.ts";
import { quoted } from "./mail/wording.ts";

const LONGEST_CHARS = 200;

/** A provider's error in words. Many come as a status and a JSON body, which can hold another such error as its text. */
export function messageIn(error: string): string {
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

export function describeFailure(error: string): string {
  return `its run failed with ${quoted(error, LONGEST_CHARS)}`;
}
