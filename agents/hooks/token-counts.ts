// How many tokens a conversation has used, by its transcript. None of these harnesses saves a price while it runs.

import * as v from "valibot";
import { fromJson } from "../../protocol/parse.ts";
import { lastEntry } from "../transcript-file.ts";

/** Takes each new piece of one transcript, and returns the count so far. Undefined while there is none. */
export type TokenCount = (lines: string) => number | undefined;

const Count = v.fallback(v.number(), 0);

const ClaudeAnswer = v.pipe(
  v.object({
    message: v.object({
      id: v.string(),
      usage: v.object({
        input_tokens: Count,
        output_tokens: Count,
        cache_creation_input_tokens: Count,
        cache_read_input_tokens: Count,
      }),
    }),
  }),
  v.transform(({ message: { id, usage } }) => ({ id, tokens: sumOf(Object.values(usage)) })),
);
const GeminiAnswer = v.pipe(
  v.object({ id: v.string(), tokens: v.object({ total: Count }) }),
  v.transform(({ id, tokens }) => ({ id, tokens: tokens.total })),
);
const CodexTotal = v.object({
  payload: v.object({ info: v.object({ total_token_usage: v.object({ total_tokens: Count }) }) }),
});

export const claudeTokens = (): TokenCount => sumOfAnswers('"usage":{', ClaudeAnswer);
export const geminiTokens = (): TokenCount => sumOfAnswers('"tokens":{', GeminiAnswer);

export function codexTokens(): TokenCount {
  let total: number | undefined;
  return (lines) => {
    const entry = lastEntry(lines, /"payload":\{"type":"token_count","info":\{/);
    if (v.is(CodexTotal, entry)) total = entry.payload.info.total_token_usage.total_tokens;
    return total;
  };
}

/** One answer can be saved on several lines, each of which has its whole count. */
function sumOfAnswers(mark: string, schema: v.GenericSchema<unknown, { id: string; tokens: number }>): TokenCount {
  const byAnswer = new Map<string, number>();
  return (lines) => {
    for (const line of lines.split("\n")) {
      const answer = line.includes(mark) && fromJson(schema, line);
      if (answer) byAnswer.set(answer.id, answer.tokens);
    }
    return sumOf([...byAnswer.values()]) || undefined;
  };
}

function sumOf(counts: number[]): number {
  return counts.reduce((sum, count) => sum + count, 0);
}
