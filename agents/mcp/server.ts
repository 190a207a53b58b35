import {
  type CallToolResult,
  CLIENT_INFO_META_KEY,
  type Implementation,
  Server,
  type ServerContext,
  type Tool,
} from "@modelcontextprotocol/server";
import * as v from "valibot";
import { HARMLESS, INTERCOM } from "../../conversation/tool/definition.ts";
import { STOP_WAITING } from "../../conversation/waits/waits.ts";
import { Id } from "../../protocol/schemas/fields.ts";
import type { Config } from "../../system/config.ts";
import { VERSION } from "../../system/version.ts";
import type { HookEvents } from "../hooks/events.ts";
import type { AgentSession } from "../session.ts";
import type { Sessions } from "../sessions.ts";
import { INSTRUCTIONS, PARAMETERS } from "../tool.ts";

const PROGRESS_MS = 5000;
/** Codex's hooks call this tool, which spares them a process. It is not listed, so no model is offered it. */
const HOOK_TOOL = "hook";

export interface ServerOptions {
  config: Config;
  /** Undefined while the intercom is turned off. */
  sessions: Sessions | undefined;
  hooks: HookEvents | undefined;
  longestWaitMs: number;
}

export function createServer({ config, sessions, hooks, longestWaitMs }: ServerOptions): Server {
  const server = new Server(
    { name: "pi-intercom", version: VERSION },
    { capabilities: { tools: {} }, instructions: sessions && INSTRUCTIONS },
  );
  server.setRequestHandler("tools/list", () => ({ tools: sessions ? [toolFor(config)] : [] }));
  // The arguments are not validated here, since the tool forgives a model's slips and names its faults.
  server.setRequestHandler("tools/call", async ({ params }, context): Promise<CallToolResult> => {
    const { threadId, sessionId, "claudecode/toolUseId": callId } = context.mcpReq._meta ?? {};
    if (params.name === HOOK_TOOL) {
      // A subagent's hooks name its parent's session, and only the one for its end names the subagent too.
      const { session_id: id, agent_id: subagent } = params.arguments ?? {};
      const isClear = id === threadId || Boolean(subagent);
      return { content: [{ type: "text", text: (isClear && (await hooks?.answer(params.arguments))) || "" }] };
    }
    if (!sessions || params.name !== INTERCOM.name) {
      return { isError: true, content: [{ type: "text", text: "There is no such tool. List the tools again." }] };
    }
    const session = hooks?.subagentCalling(callId) ?? (await sessionOf(sessions, threadId, sessionId));
    const harness = hooks ? undefined : harnessOf(server, context);
    if (harness) session.client.update({ model: harness });
    return call(session, params.arguments ?? {}, context, longestWaitMs);
  });
  return server;
}

/** Codex names the calling conversation, and the one that its user began, which for a subagent is another. */
async function sessionOf(sessions: Sessions, id: unknown, rootId: unknown): Promise<AgentSession> {
  if (typeof id !== "string" || !id) return sessions.withoutId();
  return v.is(Id, rootId) && rootId !== id ? sessions.join(id, rootId) : sessions.withId(id);
}

/** Older clients name themselves once, and newer ones in each request. */
function harnessOf(server: Server, { mcpReq }: ServerContext): string | undefined {
  const info = Reflect.get(mcpReq.envelope ?? {}, CLIENT_INFO_META_KEY) as Implementation | undefined;
  return (info ?? server.getClientVersion())?.name;
}

function toolFor({ confirmSend }: Config): Tool {
  return {
    name: INTERCOM.name,
    description: INTERCOM.description,
    inputSchema: PARAMETERS as unknown as Tool["inputSchema"],
    annotations: confirmSend ? undefined : HARMLESS,
    // Spares Claude Code's model a search for the tool.
    _meta: { "anthropic/alwaysLoad": true },
  };
}

async function call(
  session: AgentSession,
  input: unknown,
  { mcpReq }: ServerContext,
  longestWaitMs: number,
): Promise<CallToolResult> {
  const stop = new AbortController();
  const stopWaiting = (): void => stop.abort(STOP_WAITING);
  if (mcpReq.signal.aborted) stopWaiting();
  mcpReq.signal.addEventListener("abort", stopWaiting);
  const limit = setTimeout(stopWaiting, longestWaitMs);

  const progressToken = mcpReq._meta?.progressToken;
  let progress = 0;
  const ticker = setInterval(
    () => {
      if (progressToken === undefined) return;
      mcpReq
        .notify({ method: "notifications/progress", params: { progressToken, progress: ++progress } })
        .catch(stopWaiting);
    },
    Math.min(PROGRESS_MS, longestWaitMs / 4),
  );
  try {
    const { text, details } = await session.call(input, stop.signal, () => !mcpReq.signal.aborted);
    return { content: [{ type: "text", text }], isError: "error" in details };
  } finally {
    clearTimeout(limit);
    clearInterval(ticker);
  }
}
