import type { AgentToolResult, ExtensionAPI, ExtensionContext, ToolDefinition } from "@mariozechner/pi-coding-agent";
import { type Outcome, resultOf, type ToolCall } from "../conversation/tool/call.ts";
import { CONTACT_SUPERVISOR, INTERCOM } from "../conversation/tool/definition.ts";
import { intercom } from "../conversation/tool/intercom.ts";
import { AcceptedParameters } from "../conversation/tool/parameters.ts";
import { renderToolCall, renderToolResult, waitingText } from "../ui/tool-rows.ts";
import { isOmp } from "./host/abilities.ts";
import { toolForOmp } from "./host/omp/tool.ts";
import { inputOf, prepareArguments } from "./prepare-arguments.ts";
import type { IntercomSession } from "./session.ts";
import { offersContactSupervisor } from "./subagents/child-env.ts";
import { contactSupervisor } from "./subagents/contact-supervisor.ts";

type Definition = typeof INTERCOM | typeof CONTACT_SUPERVISOR;
type Run = (call: ToolCall, input: unknown, session: IntercomSession) => Promise<Outcome>;

/** Most calls are over sooner than this, and then cost no look at the roster. */
const SHOW_WAIT_AFTER_MS = 200;

export function registerTools(pi: ExtensionAPI, sessionFor: (ctx: ExtensionContext) => IntercomSession): void {
  const tools: [Definition, Run][] = [[INTERCOM, intercom]];
  if (offersContactSupervisor())
    tools.push([CONTACT_SUPERVISOR, (call, input, { supervisor }) => contactSupervisor(call, supervisor, input)]);

  for (const [definition, run] of tools) {
    const tool: ToolDefinition & { exposure: string } = {
      ...definition,
      // An answer counts as read when it is in the transcript, which the result of a call from a script never is.
      exposure: "model-only",
      prepareArguments: (input) =>
        prepareArguments(definition === INTERCOM ? AcceptedParameters : definition.parameters, input),
      async execute(_id, prepared, signal, onUpdate, ctx) {
        const session = sessionFor(ctx);
        const { conversation } = session;
        // What a reply may answer depends on what the transcript holds by now.
        session.guard(() => session.courier.confirm());
        const stop = ctx.hasUI && onUpdate && showWaiting(session, (text) => onUpdate(resultFor(text, {})));
        const work = (): Promise<Outcome> => run({ conversation, signal }, inputOf(prepared), session);
        const { text, details, endsRun } = await resultOf(conversation, work);
        if (stop) stop();
        if (endsRun) session.courier.host.toolEndsRun();
        return { ...resultFor(text, details), ...(endsRun && { terminate: true }) };
      },
      renderCall: (args, theme, context) => renderToolCall(definition.name, args, theme, context),
      renderResult: renderToolResult,
    };
    pi.registerTool(isOmp(pi) ? toolForOmp(tool) : tool);
  }

  // Old pi ignores an error flag that a tool returns, and throwing would lose the details.
  pi.on("tool_result", ({ toolName, content, details }) => {
    const failed = typeof details === "object" && details !== null && "error" in details;
    return failed && tools.some(([{ name }]) => name === toolName) ? { content, details, isError: true } : undefined;
  });
}

function resultFor(text: string, details: object): AgentToolResult<unknown> {
  return { content: [{ type: "text", text }], details };
}

/** Shows the person whom a long call waits for. The model does not see it. Returns a function that stops it. */
function showWaiting({ conversation, roster, guard }: IntercomSession, show: (text: string) => void): () => void {
  const since = Date.now();
  let stopViewing: (() => void) | undefined;
  const refresh = (): void => {
    const targets = conversation.waits.blockedOn?.map(
      (target) => roster.entries.find(({ session }) => session.id === target.id)?.session ?? target,
    );
    if (targets) guard(() => show(waitingText(targets, Date.now() - since)));
  };
  const timer = setTimeout(() => {
    stopViewing = roster.view(refresh);
  }, SHOW_WAIT_AFTER_MS).unref();
  return () => {
    clearTimeout(timer);
    stopViewing?.();
  };
}
