// Answers the hooks of Codex, Gemini CLI and Claude Code, which share one shape of input and output.

import * as v from "valibot";
import { Id } from "../../protocol/schemas/fields.ts";
import { Latest } from "../../util/latest.ts";
import { notesOn, refusalOf } from "../file-tools.ts";
import type { Mishap } from "../runs.ts";
import { mishapOf, WAKE_LINE } from "../runs.ts";
import type { AgentSession } from "../session.ts";
import type { Sessions } from "../sessions.ts";
import { TranscriptFile } from "../transcript-file.ts";
import type { HookedHarness, Moment } from "./harnesses.ts";
import type { RunEnds } from "./run-ends.ts";

const Text = v.fallback(v.string(), "");
const HookInput = v.object({
  hook_event_name: v.string(),
  session_id: Id,
  transcript_path: Text,
  cwd: Text,
  prompt: Text,
  tool_name: Text,
  tool_input: v.optional(v.unknown()),
  tool_response: v.optional(v.unknown()),
  error: Text,
  message: Text,
  /** The model's final text, as Claude Code and as Gemini CLI name it. */
  last_assistant_message: Text,
  prompt_response: Text,
  /** Set inside a subagent, which must not be given its parent's mail. */
  agent_id: Text,
  tool_use_id: Text,
  /** The name that its user has given the conversation. */
  session_title: Text,
  /** At Claude Code's Stop: all that it is running in the background. */
  background_tasks: v.fallback(v.array(v.object({ id: v.string(), description: Text })), []),
  /** Added by our hook: Claude Code is running in a terminal. */
  is_attended: v.optional(v.boolean()),
});
type HookInput = v.InferOutput<typeof HookInput>;

interface Reaction {
  /** Text for the model. */
  adds?: string | undefined;
  /** Why the harness must not do what it is about to. */
  blocks?: string | undefined;
  /** A line for the person. */
  shows?: string | undefined;
}

/** How Claude Code begins a prompt that it has made itself, for a wake or at the end of a background task. */
const NOTIFICATION = "<task-notification>";
const MOST_CALLS_AT_ONCE = 100;

/** Gemini CLI reports a tool that has failed as it does any other. */
const ToolFailure = v.object({ error: v.literal(true) });

const StartedJob = v.object({ jobId: v.string() });

/** Each harness puts the server's name before the tool's in its own way. */
const OWN_TOOL = /^mcp_+intercom_+intercom$/;

export class HookEvents {
  private readonly transcripts = new WeakMap<AgentSession, TranscriptFile>();
  private readonly runEnds = new WeakMap<AgentSession, RunEnds>();
  private readonly waiters = new WeakMap<AgentSession, () => void>();
  /** The sessions of whose runs a hook has told in time. */
  private readonly heard = new WeakSet<AgentSession>();
  private promptedAt = 0;
  /** Stands for the subagent that is running, where the harness gives it no id. */
  private delegationId = "";
  private readonly subagentCalls = new Latest<unknown, HookInput>(MOST_CALLS_AT_ONCE);

  constructor(
    private readonly harness: HookedHarness,
    private readonly sessions: Sessions,
  ) {}

  /** What the hook is to print. Empty if there is nothing to say. */
  async answer(raw: unknown): Promise<string> {
    const { success, output: input } = v.safeParse(HookInput, raw);
    const moment = success && this.harness.events[input.hook_event_name];
    if (!moment) return "";
    if (moment === "closed") return this.sessions.end(input.session_id).then(() => "");

    const session = await this.sessionFor(input);
    if (moment !== "opened") this.heard.add(session);
    const { adds, blocks, shows } = (await this.react(moment, session, input)) ?? {};
    const output = {
      ...(adds && { hookSpecificOutput: { hookEventName: input.hook_event_name, additionalContext: adds } }),
      ...(blocks && { decision: "block", reason: blocks }),
      systemMessage: shows,
    };
    return adds || blocks ? JSON.stringify(output) : "";
  }

  /** The session of the subagent that makes this call of the tool, if one does. */
  subagentCalling(callId: unknown): AgentSession | undefined {
    const { agent_id: id, session_id: parentId } = this.subagentCalls.get(callId) ?? {};
    if (id && parentId) return this.sessions.join(id, parentId);
    const parent = this.harness.delegatingTool && callId === undefined ? this.sessions.withoutId() : undefined;
    return parent?.runs.isDelegating ? this.sessions.join(this.delegationId, parent.client.id) : undefined;
  }

  /** For a hook that runs in the background. Resolves with the words of a wake, or empty if a later one takes over. */
  async awaitWake(raw: unknown, gone: AbortSignal): Promise<string> {
    const { success, output: input } = v.safeParse(HookInput, raw);
    if (!success || input.agent_id) return "";
    const session = await this.sessionFor(input);
    if (!this.heard.has(session)) await this.makeUpFor(this.harness.events[input.hook_event_name], session);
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

  /** A prompt can come before the server has started. Only the background hook waits for it, so it tells of that run. */
  private async makeUpFor(moment: Moment | undefined, session: AgentSession): Promise<void> {
    if (moment === "prompted") session.runs.begunByUser();
    if (moment !== "finished") return;
    this.heard.add(session);
    await session.runs.ended("finished");
  }

  private async react(moment: Moment, session: AgentSession, input: HookInput): Promise<Reaction | undefined> {
    const { runs } = session;
    if (moment === "toolBegins") return this.toolBegins(session, input);
    if (moment === "toolRan" || moment === "toolFailed") return this.toolRan(session, input, moment === "toolFailed");
    if (moment === "asksUser") {
      runs.noteDialog({ title: input.tool_name ? `Use ${input.tool_name}?` : input.message }, input.agent_id);
    }
    if (moment === "subagentEnded" && input.agent_id) {
      runs.noteDialog(undefined, input.agent_id);
      await this.sessions.end(input.agent_id);
    }
    if (input.agent_id) return undefined;
    if (moment === "prompted") return this.prompted(session, input);
    if (moment === "finished") return this.finished(session, input);
    // These are not waited for, since the harness gives such a hook little time.
    if (moment === "interrupted") void runs.ended("aborted");
    if (moment === "failed") void runs.ended("failed", mishapIn(input));
    return undefined;
  }

  private async prompted(session: AgentSession, { prompt }: HookInput): Promise<Reaction> {
    const { runs } = session;
    const isHarnesses = prompt.startsWith(NOTIFICATION) || this.runEnds.get(session)?.isSentBack?.();
    const by = prompt.trim() === WAKE_LINE ? "wake" : isHarnesses ? "harness" : "user";
    this.promptedAt = Date.now();
    const shows = by === "user" ? undefined : runs.headline;
    const adds = await runs.prompted(by, prompt);
    return by === "wake" && !adds ? { blocks: "That mail has already been read or withdrawn." } : { adds, shows };
  }

  private toolBegins({ runs, conversation }: AgentSession, input: HookInput): Reaction {
    if (input.agent_id) this.subagentCalls.set(input.tool_use_id, input);
    if (!runs.isDelegating) this.delegationId = crypto.randomUUID();
    if (input.tool_name === this.harness.delegatingTool && !input.agent_id) runs.noteSubagent(true);
    return { blocks: refusalOf(conversation.files, input.tool_name, input.tool_input) };
  }

  /** A subagent's changes to files count as its parent's. */
  private async toolRan({ runs, conversation }: AgentSession, input: HookInput, hasFailed: boolean): Promise<Reaction> {
    const { tool_name: tool, tool_input: toolInput, tool_response: response, agent_id: subagent } = input;
    runs.noteDialog(undefined, subagent);
    if (tool === this.harness.delegatingTool && !subagent) {
      runs.noteSubagent(false);
      void this.sessions.end(this.delegationId);
    }
    if (!subagent && v.is(StartedJob, response)) conversation.jobBegan(response.jobId, tool);
    const notes = hasFailed || v.is(ToolFailure, response) ? [] : await notesOn(conversation.files, tool, toolInput);
    const mail = subagent ? undefined : runs.toolRan(!OWN_TOOL.test(tool));
    return { adds: [...notes, mail].filter(Boolean).join("\n\n") };
  }

  private async finished(session: AgentSession, input: HookInput): Promise<Reaction | undefined> {
    const { runs, conversation } = session;
    conversation.said(input.last_assistant_message || input.prompt_response);
    const running = new Map(input.background_tasks.map(({ id, description }) => [id, description]));
    conversation.jobs.keepOnly((id) => running.has(id));
    for (const [id, description] of running) conversation.jobs.describe(id, description);
    void this.sessions.endChildrenOf(input.session_id);
    // Claude Code shows a hook that blocks as a fault, so where a person is looking, it is woken instead.
    const isWokenInstead = input.is_attended && runs.canWake && !runs.isIdle;
    if (!isWokenInstead && (await runs.goesOnForMail())) return { blocks: WAKE_LINE, shows: runs.headline };
    void runs.stopping(this.runEnds.get(session)?.afterStop() ?? (() => true));
    return undefined;
  }

  private async sessionFor({
    hook_event_name: event,
    session_id: id,
    session_title: title,
    transcript_path: path,
    agent_id: subagent,
    cwd,
  }: HookInput): Promise<AgentSession> {
    const session = await this.sessions.withId(id);
    const { runs, markers, conversation, client } = session;
    // A subagent can have a worktree of its own.
    if (cwd && !subagent) client.worktree?.followInto(cwd);
    const rename = (name: string | undefined): void => void (name && client.update({ name }));
    const { events, wake, outcomeIn, wordsIn, nameReader, readerWithRollBack } = this.harness;
    if (path && this.transcripts.get(session)?.path !== path) {
      const read = readerWithRollBack?.(markers) ?? ((lines: string) => markers.read(lines));
      const nameIn = nameReader?.(id, path);
      const runEnds = this.harness.runEnds();
      this.runEnds.set(session, runEnds);
      const countTokens = this.harness.tokenCount();
      const file = new TranscriptFile(path, (lines) => {
        read(lines);
        if (runEnds.read(lines)) runs.wentOn();
        conversation.said(wordsIn?.(lines) ?? "");
        rename(nameIn?.(lines));
        client.update({ tokensUsed: countTokens(lines) });
        const found = outcomeIn?.(lines);
        // An interruption can be saved after the prompt that followed it has been reported.
        if (found && (found.at ?? Date.now()) >= this.promptedAt)
          queueMicrotask(() => void runs.ended(found.outcome, found.mishap));
      });
      this.transcripts.set(session, file);
      const catchUp = (): void => {
        file.catchUp();
        // A name may be kept outside the transcript.
        rename(nameIn?.(""));
      };
      runs.transcript.follow(catchUp, readerWithRollBack !== undefined);
    }
    // The transcript may tell of the end of the last run, which must be known before this event is acted on.
    runs.transcript.confirm();
    rename(title);
    // A harness with a wake of its own opens a conversation only as a prompt is submitted, so none is needed then.
    if (wake && events[event] !== "opened") runs.setWake(() => wake(id));
    runs.opened();
    return session;
  }
}

/** With a subscription, Claude Code says when its limit resets, and then goes on by itself. With a key it does neither. */
function mishapIn({ error, last_assistant_message: words }: HookInput): Mishap {
  if (error === "max_output_tokens") return { failure: { cause: "output-limit" } };
  const { failure, limit } = mishapOf(words || error || "an error", { status: 429 });
  const isHarnesses = /hit your .*limit.*resets/i.test(words);
  return { failure, limit: error === "rate_limit" && limit ? { ...limit, isHarnesses } : undefined };
}
