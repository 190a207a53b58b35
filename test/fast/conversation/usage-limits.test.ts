import { expect, test } from "vitest";
import { usageLimitIn } from "../../../conversation/tasks/usage-limits.ts";

const NOW = 1_800_000_000_000;

test.for([
  ["429 slow down", { "retry-after": "7200" }, 7200],
  ["429 slow down", { "retry-after": new Date(NOW + 60_000).toUTCString() }, 60],
  ["rate_limit_error", { "anthropic-ratelimit-tokens-reset": new Date(NOW + 90_000).toISOString() }, 90],
  ["rate_limit_error", { "anthropic-ratelimit-unified-reset": "1800003600" }, 3600],
  ['Codex error: {"type":"usage_limit_reached","resets_at":1800000500}', {}, 500],
  ["Rate limit reached. Please try again in 3.5s.", {}, 3.5],
  ["Rate limit reached. Please try again in 174ms.", {}, 0.174],
  ["You have hit your ChatGPT usage limit (plus plan). Try again in ~42 min.", {}, 2520],
  ['429 You exceeded your current quota. {"retryDelay": "34s"}', {}, 34],
  ["Your quota will reset after 4h28m20s.", {}, 16_100],
  ["429 user_weekly_rate_limited: try again in 58 hours", {}, 208_800],
  ["429 Usage limit reached for 5 hour. Your limit will reset at 2026-09-12 00:35:41", {}, undefined],
  ["402 in_flight_budget_exhausted", {}, undefined],
])("%s, with %o, is a limit that ends in %s s", ([error, headers, seconds]) => {
  expect(usageLimitIn(error, { headers }, NOW)).toEqual({ resetsAt: seconds && NOW + seconds * 1000 });
});

test.for([
  "429 insufficient_quota",
  "429 You exceeded your current quota, please check your plan and billing details.",
  "400 Your credit balance is too low",
  "429 enforced_spend_limit_reached",
  "400 You have reached your specified API usage limits.",
  "You have hit your usage limit: usage_not_included",
  "429 Quota exceeded, limit: 0. Please retry in 25s.",
  "429 Insufficient balance",
  "503 service unavailable",
  "401 bad key",
])("waiting does not mend %s", (error) => {
  expect(usageLimitIn(error)).toBeUndefined();
});
