import { LIMITS } from "../../protocol/limits.ts";
import { type AgentOptions, AgentSession } from "../session.ts";

/** The sessions of one server process: one for each conversation that its client names, or else a single one. */
export class Sessions {
  private readonly byThread = new Map<string, AgentSession>();
  /** It joins at once, so that it can be written to before its model has used the tool. */
  private plain: AgentSession | undefined;
  private isPlainUsed = false;

  constructor(private readonly options: Omit<AgentOptions, "id">) {
    this.plain = new AgentSession({ ...options, id: undefined });
  }

  /** `threadId` is what a call gave as its conversation's id, if anything. */
  async for(threadId: unknown): Promise<AgentSession> {
    if (typeof threadId !== "string" || !threadId) {
      this.isPlainUsed = true;
      this.plain ??= new AgentSession({ ...this.options, id: undefined });
      return this.plain;
    }
    const unused = this.isPlainUsed ? undefined : this.plain;
    if (unused) this.plain = undefined;
    // First, so that any mail that it has for the name is handed on.
    await unused?.close();
    const session =
      this.byThread.get(threadId) ?? new AgentSession({ ...this.options, id: threadId.slice(-LIMITS.labelChars) });
    this.byThread.set(threadId, session);
    return session;
  }

  async close(): Promise<void> {
    await Promise.all([this.plain, ...this.byThread.values()].map((session) => session?.close()));
  }
}
