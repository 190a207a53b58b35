import { LIMITS } from "../protocol/limits.ts";
import { endOf } from "../util/characters.ts";
import { type AgentOptions, AgentSession } from "./session.ts";

/** The sessions of one process: one for each conversation that its harness names, or else a single one. */
export class Sessions {
  private readonly byId = new Map<string, AgentSession>();
  /** Serves the calls that name no conversation. */
  private current: AgentSession | undefined;
  /** A session that was begun before its harness had named any conversation. */
  private nameless: { session: AgentSession; isUsed: boolean } | undefined;
  private leaving: Promise<unknown> = Promise.resolve();

  constructor(
    private readonly options: Omit<AgentOptions, "id">,
    /** The harness has one conversation at a time, so a new one ends the last. */
    private readonly isOneAtATime: boolean,
  ) {}

  /** Joins at once, so that it can be written to before its model has used the tool. */
  joinEarly(): void {
    this.current = new AgentSession({ ...this.options, id: undefined });
    this.nameless = { session: this.current, isUsed: false };
  }

  withoutId(): AgentSession {
    if (!this.current) this.joinEarly();
    if (this.nameless) this.nameless.isUsed = true;
    return this.current as AgentSession;
  }

  find(id: string): AgentSession | undefined {
    return this.byId.get(id);
  }

  async withId(id: string): Promise<AgentSession> {
    if (this.nameless && (this.isOneAtATime || !this.nameless.isUsed)) {
      this.leave(this.nameless.session);
      this.nameless = undefined;
    }
    for (const [otherId, other] of this.byId) {
      // A terminal shows one conversation, and another must not be set to work out of its user's sight.
      const isLeftBehind = this.isOneAtATime || (this.options.terminal && !this.byId.has(id) && other.runs.isIdle);
      if (isLeftBehind && otherId !== id && parentOf(other) !== id) void this.end(otherId);
    }
    // First, so that any mail that they have for the name is handed on.
    await this.leaving;
    const session = this.join(id);
    if (this.isOneAtATime) this.current = session;
    return session;
  }

  async end(id = ""): Promise<void> {
    this.leave(this.byId.get(id));
    this.byId.delete(id);
    await this.leaving;
  }

  /** For subagents whose end no hook has told of, as after an interrupt. One that is still at work joins again with its next call. */
  async endChildrenOf(rootId: string): Promise<void> {
    const children = [...this.byId].filter(([, session]) => parentOf(session) === rootId && !session.isInCall);
    await Promise.all(children.map(([id]) => this.end(id)));
  }

  async close(): Promise<void> {
    this.leave(this.nameless?.session);
    await Promise.all([this.leaving, ...[...this.byId.keys()].map((id) => this.end(id))]);
  }

  /** A subagent, which has a `parentId`, is a session of its own, so that it neither reads nor answers its parent's mail. */
  join(id: string, parentId?: string): AgentSession {
    const session =
      this.byId.get(id) ?? new AgentSession({ ...this.options, id: endOf(id, LIMITS.labelChars), parentId });
    this.byId.set(id, session);
    return session;
  }

  private leave(session: AgentSession | undefined): void {
    if (session === this.current) this.current = undefined;
    this.leaving = Promise.all([this.leaving, session?.close()]);
  }
}

function parentOf({ client }: AgentSession): string | undefined {
  return client.profile.subagent?.supervisorId;
}
