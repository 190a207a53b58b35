// The part of OpenCode 1's plugin interface that is used here.

import type { Usage } from "./conversations.ts";

export interface Part {
  id?: string;
  sessionID?: string;
  messageID?: string;
  type: string;
  text?: string | undefined;
  /** Shown to the person, and not to the model. */
  ignored?: boolean;
  /** Added by a program, not typed by the user. */
  synthetic?: boolean;
  /** Only the model's parts have it. */
  time?: { end?: number };
}

/** What a prompt runs with. Without these it would fall back on the default agent, which may be allowed more. */
export interface PromptSettings {
  agent?: string | undefined;
  model?: { providerID: string; modelID: string; variant?: string } | undefined;
  variant?: string | undefined;
}

type Response<T> = Promise<{ data?: T; error?: unknown }>;
type ById = { path: { id: string } };

export interface PluginInput {
  directory: string;
  client: {
    app: { log(request: { body: { service: string; level: "warn"; message: string } }): Response<unknown> };
    tui: { showToast(request: { body: { message: string; variant: "warning" } }): Response<unknown> };
    session: {
      abort(request: ById): Response<unknown>;
      get(request: ById): Response<{ parentID?: string }>;
      messages(request: ById): Response<unknown[]>;
      promptAsync(request: ById & { body: PromptSettings & { parts: Part[] } }): Response<unknown>;
    };
  };
}

export interface ToolContext {
  sessionID: string;
  abort: AbortSignal;
  /** Rejects if the user refuses. */
  ask(request: { permission: string; patterns: string[]; always: string[]; metadata: object }): Promise<void>;
}

export interface Event {
  type: string;
  properties: {
    sessionID?: string;
    info?: Usage & { id: string; role?: string; finish?: string };
    status?: { type: string; next?: number; message?: string };
    permission?: string;
    questions?: { question: string }[];
    part?: Part;
    error?: { name: string; data?: { message?: string } };
  };
}

export interface ToolOutput {
  output?: unknown;
  /** Set for a subagent that is left running in the background. */
  metadata?: { jobId?: string };
}

export interface Hooks {
  tool: Record<
    string,
    { description: string; args: object; execute(input: unknown, context: ToolContext): Promise<string> }
  >;
  config(config: { permission?: string | Record<string, unknown> }): Promise<void>;
  event(input: { event: Event }): Promise<void>;
  dispose(): Promise<void>;
  "tool.definition"(input: { toolID: string }, output: { jsonSchema?: object }): Promise<void>;
  /** Rejecting fails the call, with that message. */
  "tool.execute.before"(input: { tool: string; sessionID: string }, output: { args: unknown }): Promise<void>;
  "tool.execute.after"(input: { tool: string; sessionID: string; args: unknown }, output: ToolOutput): Promise<void>;
  "chat.message"(input: { sessionID: string }, output: { message: PromptSettings; parts: Part[] }): Promise<void>;
}
