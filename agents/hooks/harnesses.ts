import { execFile } from "node:child_process";
import { promisify } from "node:util";
import * as v from "valibot";
import type { RunEnding } from "../../conversation/harness.ts";
import { errnoOf } from "../../protocol/errors.ts";
import type { Receipts } from "../receipts.ts";
import { WAKE_LINE } from "../runs.ts";
import { geminiReader } from "./gemini-transcript.ts";

/** What an event of a harness means here. */
export type Moment =
  "opened" | "prompted" | "toolBegins" | "toolRan" | "finished" | "interrupted" | "failed" | "closed";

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
  /** The tool that runs a subagent, where that one's hooks and calls cannot be told from its parent's. */
  delegatingTool?: string;
  /** For a harness that takes a turn out of its transcript again if it does not finish. */
  readerWithRollBack?: (receipts: Receipts) => (lines: string) => void;
  wake?: (conversationId: string) => Promise<void>;
  /** The ending that no hook reports, if these lines of the transcript hold one. */
  endingIn?: (lines: string) => { ending: RunEnding; failure: string } | undefined;
  /** The model's latest text in these lines of the transcript, where hooks do not give it. */
  wordsIn?: (lines: string) => string | undefined;
}

const QUEUE_MS = 20_000;
const CodexFailure = v.object({
  payload: v.object({ type: v.literal("task_complete"), error: v.object({ message: v.string() }) }),
});
const CodexWords = v.object({ payload: v.object({ content: v.array(v.object({ text: v.string() })) }) });
const COMMON = { SessionStart: "opened", SessionEnd: "closed" } as const;
const OF_A_TURN = { UserPromptSubmit: "prompted", PostToolUse: "toolRan", Stop: "finished" } as const;

export const HOOKED_HARNESSES = {
  codex: {
    events: { ...COMMON, ...OF_A_TURN, Interrupt: "interrupted" },
    longestWaitMs: 280_000,
    sharesServer: true,
    wake: queueInCodex,
    wordsIn(lines) {
      const last = lines.match(/^.*"payload":\{"type":"message",("id":"[^"]*",)?"role":"assistant".*$/gm)?.at(-1);
      const entry: unknown = last && JSON.parse(last);
      return v.is(CodexWords, entry) ? entry.payload.content.map(({ text }) => text).join("\n") : undefined;
    },
    endingIn(lines) {
      const last = lines.match(/^.*"payload":\{"type":"task_(complete|started)".*$/gm)?.at(-1);
      const entry: unknown = last && JSON.parse(last);
      return v.is(CodexFailure, entry) ? { ending: "failed", failure: entry.payload.error.message } : undefined;
    },
  },
  gemini: {
    events: {
      ...COMMON,
      BeforeAgent: "prompted",
      BeforeTool: "toolBegins",
      AfterTool: "toolRan",
      AfterAgent: "finished",
    },
    longestWaitMs: 570_000,
    heldTools: "invoke_agent|write_file",
    delegatingTool: "invoke_agent",
    readerWithRollBack: geminiReader,
    // It escapes these, which would alter code.
    fitsInHook: (text) => !/[<>]/.test(text),
  },
  claude: {
    events: { ...COMMON, ...OF_A_TURN, PreToolUse: "toolBegins", StopFailure: "failed" },
    longestWaitMs: 110_000,
    heldTools: "Write",
  },
} satisfies Record<string, HookedHarness>;

export type HookedName = keyof typeof HOOKED_HARNESSES;

async function queueInCodex(threadId: string): Promise<void> {
  // On Windows the command is a script, which needs a shell. Nothing in it comes from a peer.
  const shell = process.platform === "win32";
  const args = ["queue", "--thread", threadId, "--message", shell ? `"${WAKE_LINE}"` : WAKE_LINE];
  try {
    await promisify(execFile)("codex", args, { shell, timeout: QUEUE_MS, windowsHide: true });
  } catch (cause) {
    throw new Error(errnoOf(cause) === "ENOENT" ? "codex is not on the PATH" : "codex queue failed", { cause });
  }
}
