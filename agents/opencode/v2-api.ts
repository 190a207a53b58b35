// The part of OpenCode 2's plugin interface that is used here.

import type { Usage } from "./conversations.ts";

type ById = { sessionID: string };
type Hook<Name, Input> = (name: Name, callback: (input: Input) => Promise<void> | void) => Promise<unknown>;
type ToolCall = ById & { tool: string; input: unknown };

export interface ProviderError {
  message: string;
  status?: number;
  retryAfterMs?: number;
}

export interface Event {
  type: string;
  data?: Partial<ById> &
    Usage & {
      text?: string;
      error?: ProviderError;
      /** When a retry is due. */
      at?: number;
      /** What a permission is asked for. */
      action?: string;
      form?: ById & { fields?: { description?: string }[] };
      item?: { payload?: { metadata?: { shellID?: string; childID?: string } } };
    };
}

interface ToolResult {
  content?: unknown;
  /** The status is `running` for a command or a subagent that is left in the background. */
  output?: { status?: string; shellID?: string; sessionID?: string } | null;
}

export interface Tool {
  name: string;
  description: string;
  input: object;
  /** In code mode the model would reach the tool only through a script. */
  options: { codemode: false };
  execute(input: unknown, context: ById & { signal: AbortSignal }): Promise<{ content: string }>;
}

export interface Context {
  location: { directory: string };
  event: { subscribe(options: { signal: AbortSignal }): AsyncIterable<Event> };
  permission: {
    /** Rejects if the user refuses. */
    assert(request: ById & { action: string; resources: string[] }): Promise<void>;
    hook: Hook<"evaluate", { action: string; effect: string }>;
  };
  session: {
    get(request: ById): Promise<{ parentID?: string }>;
    context(request: ById): Promise<unknown[]>;
    interrupt(request: ById): Promise<unknown>;
    /** Resolves once the conversation is idle. */
    wait(request: ById): Promise<unknown>;
    /** The model reads `text`, and the person sees `description`. With `resume`, an idle conversation starts a run. */
    synthetic(request: ById & { text: string; description: string | undefined; resume: boolean }): Promise<unknown>;
    hook: Hook<"prompt", ById & { prompt?: { text?: string } }>;
  };
  tool: {
    transform(edit: (tools: { add(tool: Tool): void }) => void): Promise<unknown>;
    /** Rejecting before a call fails it. A call that has failed has no result. */
    hook: Hook<"execute.before", ToolCall> & Hook<"execute.after", ToolCall & { result?: ToolResult }>;
  };
}
