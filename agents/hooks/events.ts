// Answers the hooks of Codex, Gemini CLI and Claude Code, which share one shape of input and output.
import * as v from "valibot";
import { Id } from "../../protocol/schemas.ts";
import { notesOn, refusalOf } from "../file-tools.ts";
import { WAKE_LINE } from "../runs.ts";
import type { AgentSession } from "../session.ts";
import type { Sessions } from "../sessions.ts";
import { TranscriptFile } from "../transcript-file.ts";
import type { HookedHarness } from "./harnesses.ts";

const Text = v.fallback(v.string(), "");
const HookInput = v.object({
  hook_event_name: v.string(),
  session_id: Id,
  transcript_path: Text,
  prompt: Text,
  tool_name: Text,
  tool_input: v.optional(v.unknown()),
  tool_response: v.optional(v.unknown()),
  error: Text,
  /** The model's final text, as Claude Code and as Gemini CLI name it. */
  last_assistant_message: Text,
  prompt_response: Text,
  /** Set inside a subagent, which must not be given its parent's mail. */
  agent_id: Text,
});
type HookInput = v.InferOutput<typeof HookInput>;

/** Gemini CLI reports a tool that has failed as it does any other. */
const ToolFailure = v.object({ error: v.literal(true) });

/** Each harness puts the server's name before the tool's in its own way. */
const OWN_TOOL = /^mcp_+intercom_+intercom$/;

export class HookEvents {
  private readonly transcripts = new WeakMap<AgentSession, TranscriptFile>();
  private readonly waiters = new WeakMap<AgentSession, () => void>();

  constructor(
    private readonly harness: HookedHarness,
    private readonly sessions: Sessions,
  ) {}

  /** What the hook is to print. Empty if there is nothing to say. */
  async answer(raw: unknown): Promise<string> {
    const input = this.parse(raw);
    const moment = input && this.harness.events[input.hook_event_name];
    if (moment === "closed") await this.sessions.end(input?.session_id);
    if (!input || !moment || moment === "closed") return "";

    const { runs, conversation } = await this.sessionFor(input);
    if (moment === "finished") conversation.said(input.last_assistant_message || input.prompt_response);
    const adding = (additionalContext: string | undefined): string =>
      additionalContext
        ? JSON.stringify({ hookSpecificOutput: { hookEventName: input.hook_event_name, additionalContext } })
        : "";
    const { tool_name: tool, tool_input: toolInput } = input;
    if (tool === this.harness.delegatingTool) runs.noteSubagent(moment === "toolBegins");
    if (moment === "toolBegins") {
      const refusal = refusalOf(conversation.files, tool, toolInput);
      return refusal ? blocking(refusal) : "";
    }
    if (moment === "finished") void this.sessions.endChildrenOf(input.session_id);
    if (moment === "toolRan") {
      const notes = v.is(ToolFailure, input.tool_response) ? [] : notesOn(conversation.files, tool, toolInput);
      return adding([...notes, runs.toolRan(!OWN_TOOL.test(tool))].filter(Boolean).join("\n\n"));
    }
    if (moment === "finished") return (await runs.finished()) ? blocking(WAKE_LINE) : "";
    if (moment === "prompted") {
      const mail = await runs.prompted(input.prompt);
      const isNeedless = mail === undefined && input.prompt.trim() === WAKE_LINE;
      return isNeedless ? blocking("That mail has already been read or withdrawn.") : adding(mail);
    }
    // These are not waited for, since the harness gives such a hook little time.
    if (moment === "interrupted") void runs.ended("aborted");
    if (moment === "failed") void runs.ended("failed", input.error || "an error");
    return "";
  }

  /** For a hook that runs in the background. Resolves with the words of a wake, or empty if a later one takes over. */
  async awaitWake(raw: unknown, gone: AbortSignal): Promise<string> {
    const input = this.parse(raw);
    if (!input) return "";
    const session = await this.sessionFor(input);
    this.waiters.get(session)?.();
    return new Promise((resolve) => {
      const end = (text = ""): void => {
        if (this.waiters.get(session) !== end) return;
        this.waiters.delete(session);
        session.runs.setWake(undefined);
        resolve(text);
      };
      this.waiters.set(session, end);
      session.runs.setWake(async () => end(WAKE_LINE));
      gone.addEventListener("abort", () => end());
      if (gone.aborted) end();
    });
  }

  private parse(raw: unknown): HookInput | undefined {
    const result = v.safeParse(HookInput, raw);
    return result.success && !result.output.agent_id ? result.output : undefined;
  }

  private async sessionFor({
    hook_event_name: event,
    session_id: id,
    transcript_path: path,
  }: HookInput): Promise<AgentSession> {
    const session = await this.sessions.withId(id);
    const { runs, receipts, conversation } = session;
    const { events, wake, endingIn, wordsIn, readerWithRollBack } = this.harness;
    if (path && this.transcripts.get(session)?.path !== path) {
      const read = readerWithRollBack?.(receipts) ?? ((lines: string) => receipts.read(lines));
      const file = new TranscriptFile(path, (lines) => {
        read(lines);
        conversation.said(wordsIn?.(lines) ?? "");
        const found = endingIn?.(lines);
        if (found) queueMicrotask(() => void runs.ended(found.ending, found.failure));
      });
      this.transcripts.set(session, file);
      runs.transcript.follow(() => file.catchUp(), readerWithRollBack !== undefined);
    }
    // A harness with a wake of its own opens a conversation only as a prompt is submitted, so none is needed then.
    if (wake && events[event] !== "opened") runs.setWake(() => wake(id));
    runs.opened();
    return session;
  }
}

function blocking(reason: string): string {
  return JSON.stringify({ decision: "block", reason });
}
