import { AsyncLocalStorage } from "node:async_hooks";
import type { Facts, RunOutcome } from "../../conversation/harness.ts";
import { INTERCOM } from "../../conversation/tool/definition.ts";
import { STOP_WAITING } from "../../conversation/waits/waits.ts";
import { IntercomError } from "../../protocol/errors.ts";
import { claimName } from "../../system/claims.ts";
import { preview } from "../../util/text.ts";
import { notesOn, refusalOf } from "../file-tools.ts";
import type { Mishap } from "../runs.ts";
import type { AgentOptions, AgentSession } from "../session.ts";
import { Sessions } from "../sessions.ts";

export const SEND_PERMISSION = "intercom_send";

/** The tool that runs a subagent, in version 1 and in version 2. */
const DELEGATING_TOOLS = ["task", "subagent"];

export interface Options extends Pick<AgentOptions, "settings" | "cwd" | "terminal" | "abort" | "warn"> {
  parentOf(id: string): Promise<string | undefined>;
  savedMessagesOf(id: string): Promise<unknown[]>;
}

/** What a conversation has used so far. */
export interface Usage {
  cost?: number;
  tokens?: { input: number; output: number; reasoning: number; cache: { read: number; write: number } };
}

/** Puts the question to the user, and rejects if they refuse. */
type Ask = (what: string) => Promise<void>;

/** OpenCode's conversations as sessions: what its two generations have in common. */
export class Conversations {
  readonly sessions: Sessions;
  private readonly currentAsk = new AsyncLocalStorage<Ask>();
  /** Undefined for a subagent's conversation, which joins only if its model uses the tool. */
  private readonly followed = new Map<string, Promise<AgentSession | undefined>>();

  constructor(private readonly options: Options) {
    const approve: AgentOptions["approve"] = (to, { content }) => this.approve(to, content.text);
    const name = claimName(options.settings.paths, process.pid);
    this.sessions = new Sessions({ ...options, harness: "opencode", name, approve }, false);
  }

  /** Has a conversation join, if it is the user's own. */
  follow(id: string): Promise<AgentSession | undefined> {
    const session = this.followed.get(id) ?? this.join(id);
    this.followed.set(id, session);
    session.catch(() => this.followed.delete(id));
    return session;
  }

  async call(id: string, input: unknown, interrupt: AbortSignal, ask: Ask): Promise<string> {
    const session = (await this.follow(id)) ?? this.sessions.join(id, (await this.options.parentOf(id)) ?? "");
    const stop = new AbortController();
    const stopWaiting = (): void => stop.abort(STOP_WAITING);
    interrupt.addEventListener("abort", stopWaiting);
    try {
      const isHeard = (): boolean => !interrupt.aborted;
      return (await this.currentAsk.run(ask, () => session.call(input, stop.signal, isHeard))).text;
    } finally {
      interrupt.removeEventListener("abort", stopWaiting);
    }
  }

  /** Throws if the tool must not run. */
  toolBegins(id: string, tool: string, input: unknown): void {
    const session = this.sessions.find(id);
    // A call that fails is not reported, so any other call also counts as the end of one.
    session?.runs.noteSubagent(DELEGATING_TOOLS.includes(tool));
    const refusal = session && refusalOf(session.conversation.files, tool, input);
    if (refusal) throw new Error(refusal);
  }

  /** Returns the texts to add to the tool's result. */
  async toolRan(id: string, tool: string, input: unknown): Promise<string[]> {
    const session = await this.followed.get(id);
    if (!session) return [];
    if (DELEGATING_TOOLS.includes(tool)) session.runs.noteSubagent(false);
    const notes = await notesOn(session.conversation.files, tool, input);
    const mail = session.runs.toolRan(tool !== INTERCOM.name);
    return mail ? [...notes, mail] : notes;
  }

  /** A tool has left a command or a subagent running, at whose end OpenCode starts another run. */
  jobBegan(id: string, jobId: string, input: unknown): void {
    const { description, command } = Object(input) as Record<string, unknown>;
    this.sessions.find(id)?.conversation.jobBegan(jobId, String(description ?? command ?? ""));
  }

  noteUsage(id: string, { cost, tokens }: Usage): void {
    if (!tokens) return;
    const { input, output, reasoning, cache } = tokens;
    const tokensUsed = input + output + reasoning + cache.read + cache.write;
    this.sessions.find(id)?.client.update({ tokensUsed: tokensUsed || undefined, costUsd: cost || undefined });
  }

  /** A subagent's dialog is shown in its parent's conversation, and holds that up. */
  async noteDialog(id: string, dialog: Facts["dialog"]): Promise<void> {
    const own = await this.followed.get(id);
    if (own) own.runs.noteDialog(dialog);
    else this.sessions.find((await this.options.parentOf(id)) ?? "")?.runs.noteDialog(dialog, id);
  }

  /** A subagent leaves when its run ends. */
  async runEnded(id: string, outcome: RunOutcome, mishap?: Mishap): Promise<void> {
    const session = await this.followed.get(id);
    await (session ? session.runs.ended(outcome, mishap) : this.end(id));
  }

  end(id: string): Promise<void> {
    this.followed.delete(id);
    return this.sessions.end(id);
  }

  private async join(id: string): Promise<AgentSession | undefined> {
    const [parent, messages] = await Promise.all([this.options.parentOf(id), this.options.savedMessagesOf(id)]);
    if (parent) return undefined;
    const session = await this.sessions.withId(id);
    for (const message of messages) session.markers.read(JSON.stringify(message));
    // From here on, events bring what is saved.
    session.runs.transcript.follow(() => undefined);
    session.runs.opened();
    return session;
  }

  private async approve(to: string, text: string): Promise<void> {
    if (!this.options.settings.config.confirmSend) return;
    try {
      await this.currentAsk.getStore()?.(`${preview(to)}: ${preview(text)}`);
    } catch (cause) {
      throw new IntercomError("E_DECLINED", "Your user declined, so nothing was sent.", { cause });
    }
  }
}
