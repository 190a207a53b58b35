import { once } from "node:events";
import * as v from "valibot";
import type { RunOutcome } from "../../conversation/harness.ts";
import { errnoOf } from "../../protocol/errors.ts";
import { spawn } from "../../system/programs.ts";
import type { Markers } from "../markers.ts";
import type { Mishap } from "../runs.ts";
import { mishapOf, WAKE_LINE } from "../runs.ts";
import { lastEntry } from "../transcript-file.ts";
import { codexNames } from "./codex-names.ts";
import { geminiReader } from "./gemini-transcript.ts";
import type { RunEnds } from "./run-ends.ts";
import { claudeRunEnds, codexRunEnds, geminiRunEnds } from "./run-ends.ts";
import type { TokenCount } from "./token-counts.ts";
import { claudeTokens, codexTokens, geminiTokens } from "./token-counts.ts";

/** What an event of a harness means here. */
export type Moment =
  | "opened"
  | "prompted"
  | "toolBegins"
  | "asksUser"
  | "toolRan"
  | "toolFailed"
  | "subagentEnded"
  | "finished"
  | "interrupted"
  | "failed"
  | "closed";

/** How a harness with hooks differs from the others. */
export interface HookedHarness {
  /** By the name of the event. Set-up adds a hook for each. */
  events: Record<string, Moment>;
  /** A little less than the harness lets a tool call take. */
  longestWaitMs: number;
  /** One server process may serve several conversations at once. Otherwise a new one ends the last. */
  sharesServer?: boolean;
  fitsInHook?: (text: string) => boolean;
  /** A pattern for the few tools that wait for the hook `toolBegins`. */
  heldTools?: string;
  /** The tool that runs a subagent. Until it returns, the parent reads no mail. */
  delegatingTool?: string;
  /** For a harness that takes a turn out of its transcript again if it does not finish. */
  readerWithRollBack?: (markers: Markers) => (lines: string) => void;
  wake?: (conversationId: string) => Promise<void>;
  runEnds: () => RunEnds;
  tokenCount: () => TokenCount;
  /** The failure or interruption that no hook reports, if these lines of the transcript hold one. */
  outcomeIn?: (lines: string) => { outcome: RunOutcome; mishap?: Mishap; at?: number } | undefined;
  /** Makes a function that finds the name which its user has given a conversation, from each new piece of its transcript. */
  nameReader?: (id: string, transcript: string) => (lines: string) => string | undefined;
  /** The model's latest text in these lines of the transcript, where hooks do not give it. */
  wordsIn?: (lines: string) => string | undefined;
}

/** Our tool, as Claude Code's hooks and permissions name it. */
export const CLAUDE_TOOL = "mcp__intercom__intercom";

const QUEUE_MS = 20_000;
const CodexFailure = v.object({
  payload: v.object({
    type: v.literal("task_complete"),
    error: v.object({ message: v.string(), codex_error_info: v.optional(v.unknown()) }),
  }),
});
const CodexWords = v.object({ payload: v.object({ content: v.array(v.object({ text: v.string() })) }) });
const ClaudeText = v.object({
  timestamp: v.string(),
  message: v.object({ content: v.tuple([v.object({ text: v.string() })]) }),
});
const ClaudeName = v.object({ customTitle: v.string() });
const COMMON = { SessionStart: "opened", SessionEnd: "closed" } as const;
const OF_A_TURN = {
  UserPromptSubmit: "prompted",
  PermissionRequest: "asksUser",
  PostToolUse: "toolRan",
  SubagentStop: "subagentEnded",
  Stop: "finished",
} as const;

export const HOOKED_HARNESSES = {
  codex: {
    events: { ...COMMON, ...OF_A_TURN, Interrupt: "interrupted" },
    longestWaitMs: 280_000,
    sharesServer: true,
    wake: queueInCodex,
    runEnds: codexRunEnds,
    tokenCount: codexTokens,
    nameReader: codexNames,
    wordsIn(lines) {
      const entry = lastEntry(lines, /"payload":\{"type":"message",("id":"[^"]*",)?"role":"assistant"/);
      return v.is(CodexWords, entry) ? entry.payload.content.map(({ text }) => text).join("\n") : undefined;
    },
    outcomeIn(lines) {
      const entry = lastEntry(lines, /"payload":\{"type":"task_(complete|started)"/);
      if (!v.is(CodexFailure, entry)) return undefined;
      // The count of tokens just before it has the time at which a limit ends.
      const { message, codex_error_info: info } = entry.payload.error;
      const [, resetsAt] = [...lines.matchAll(/"primary":\{[^}]*"resets_at":(\d+)/g)].at(-1) ?? [];
      const headers = resetsAt ? { "x-codex-primary-reset-at": resetsAt } : undefined;
      return {
        outcome: "failed",
        mishap: mishapOf(message, { status: info === "usage_limit_exceeded" ? 429 : undefined, headers }),
      };
    },
  },
  gemini: {
    events: {
      ...COMMON,
      BeforeAgent: "prompted",
      BeforeTool: "toolBegins",
      // Its only notification is of a permission question.
      Notification: "asksUser",
      AfterTool: "toolRan",
      AfterAgent: "finished",
    },
    longestWaitMs: 570_000,
    heldTools: "invoke_agent|write_file",
    delegatingTool: "invoke_agent",
    runEnds: geminiRunEnds,
    tokenCount: geminiTokens,
    readerWithRollBack: geminiReader,
    // It escapes these, which would alter code.
    fitsInHook: (text) => !/[<>]/.test(text),
  },
  claude: {
    events: {
      ...COMMON,
      ...OF_A_TURN,
      PreToolUse: "toolBegins",
      PostToolUseFailure: "toolFailed",
      StopFailure: "failed",
    },
    longestWaitMs: 110_000,
    heldTools: `Write|Agent|${CLAUDE_TOOL}`,
    delegatingTool: "Agent",
    runEnds: claudeRunEnds,
    tokenCount: claudeTokens,
    wordsIn(lines) {
      const entry = lastEntry(lines, /^\{"parentUuid".*"role":"assistant".*"content":\[\{"type":"text"/);
      return v.is(ClaudeText, entry) ? entry.message.content[0].text : undefined;
    },
    outcomeIn(lines) {
      const entry = lastEntry(lines, /"type":"user","message"/);
      const isStop =
        v.is(ClaudeText, entry) && entry.message.content[0].text.startsWith("[Request interrupted by user");
      return isStop ? { outcome: "aborted", at: Date.parse(entry.timestamp) } : undefined;
    },
    nameReader: () => (lines) => {
      const entry = lastEntry(lines, /^\{"type":"custom-title"/);
      return v.is(ClaudeName, entry) ? entry.customTitle : undefined;
    },
  },
} satisfies Record<string, HookedHarness>;

export type HookedName = keyof typeof HOOKED_HARNESSES;

async function queueInCodex(threadId: string): Promise<void> {
  const args = ["queue", "--thread", threadId, "--message", WAKE_LINE];
  const child = spawn("codex", args, { stdio: "ignore", signal: AbortSignal.timeout(QUEUE_MS), windowsHide: true });
  const [outcome] = await once(child, "exit").catch((error: unknown) => [errnoOf(error)]);
  if (outcome !== 0) throw new Error(outcome === "ENOENT" ? "codex is not on the PATH" : "codex queue failed");
}
