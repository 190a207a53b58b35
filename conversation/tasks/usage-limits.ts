// Tells a usage limit, which waiting mends, from other errors of a provider. Stated times are often wrong and a refused
// call is free, so only a header, a field or a plain span is read, and never a date in words.

import { DAY_MS } from "../../protocol/limits.ts";

export interface UsageLimit {
  /** When the provider says that it ends. */
  resetsAt?: number | undefined;
  /** The harness tries again by itself. */
  isHarnesses?: boolean;
}

/** What a response says besides its text. */
export interface Refusal {
  status?: number | undefined;
  headers?: Record<string, string> | undefined;
}

const LIMIT =
  /\b429\b|rate.?limit|usage.?limit|too many requests|resource.?exhausted|quota|hit your .*limit|in_flight_budget_exhausted/i;
const HOPELESS =
  /insufficient.?(quota|balance)|credit balance|out of credits|billing_error|spend.?(cap|limit)|specified API usage limits|usage_not_included|limit: 0\b|exceeded your current quota(?![\s\S]*retry)|fair.?us(e|age)/i;
const UNIT_MS: Record<string, number> = { d: DAY_MS, h: 3_600_000, m: 60_000, s: 1000 };
const PART = /(\d+(?:\.\d+)?) ?(ms|[dhms])[a-z]*/gi;
const SPAN =
  /(?:again in|retry in|resets? (?:in|after)|retryDelay\\*": ?\\*") ?~?((?:\d+(?:\.\d+)? ?(?:ms|[dhms])[a-z]*[ ,]*)+)/i;
const RESET_FIELD = /resets?_at\\*": ?(\d{10})\b/;
const RESET_HEADER = /^(anthropic-ratelimit-(unified-reset|.*s-reset)|x-codex-primary-reset-at)$/;

/** Undefined unless the error is a limit that waiting mends. */
export function usageLimitIn(
  error: string,
  { status, headers = {} }: Refusal = {},
  now = Date.now(),
): UsageLimit | undefined {
  if (HOPELESS.test(error) || (status !== 429 && !LIMIT.test(error))) return undefined;
  const [, field] = RESET_FIELD.exec(error) ?? [];
  const [, span] = SPAN.exec(error) ?? [];
  const resetsAt =
    timeInHeaders(headers, now) ?? (field ? Number(field) * 1000 : span ? now + spanMs(span) : undefined);
  return { resetsAt };
}

function timeInHeaders(headers: Record<string, string>, now: number): number | undefined {
  const after = headers["retry-after"];
  if (after) return (/^[\d.]+$/.test(after) ? now + Number(after) * 1000 : Date.parse(after)) || undefined;
  const times = Object.entries(headers)
    .filter(([name]) => RESET_HEADER.test(name))
    .map(([, value]) => (/^\d+$/.test(value) ? Number(value) * 1000 : Date.parse(value)))
    .filter(Number.isFinite);
  return times.length > 0 ? Math.max(...times) : undefined;
}

function spanMs(span: string): number {
  const parts = [...span.matchAll(PART)];
  return parts.reduce((sum, [, amount, unit = ""]) => sum + Number(amount) * (UNIT_MS[unit.toLowerCase()] ?? 1), 0);
}
