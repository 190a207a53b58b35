import type { AgentToolResult, ExtensionAPI, ExtensionContext, ToolDefinition } from "@mariozechner/pi-coding-agent";
import type { Outlooks } from "../client/mail/outlooks.ts";
import { type Outcome, resultOf, type ToolCall } from "../conversation/tool/call.ts";
import { CONTACT_SUPERVISOR, HARMLESS, INTERCOM } from "../conversation/tool/definition.ts";
import { AcceptedParameters } from "../conversation/tool/parameters.ts";
import type { Outlook } from "../protocol/outlook.ts";
import type { SessionRef } from "../protocol/schemas/session.ts";
import { renderToolCall, renderToolResult, waitingText } from "../ui/tool-rows.ts";
import { isOmp } from "./host/abilities.ts";
import { toolForOmp } from "./host/omp/tool.ts";
import { screenOf } from "./host/screen.ts";
import { inputOf, prepareArguments } from "./prepare-arguments.ts";
import type { IntercomSession } from "./session.ts";
import { offersContactSupervisor } from "./subagents/child-env.ts";

type Definition = typeof INTERCOM | typeof CONTACT_SUPERVISOR;
type Run = (call: ToolCall, input: unknown, session: IntercomSession) => Promise<Outcome>;

/** Most calls are over sooner than this, and then cost no word from the broker. */
const SHOW_WAIT_AFTER_MS = 200;
const TICK_MS = 1000;
/** Of more sessions than this, only the number is shown. */
const MOST_SHOWN = 3;

export function registerTools(pi: ExtensionAPI, sessionFor: (ctx: ExtensionContext) => IntercomSession): void {
  const loadActions = () => import("./actions.ts");
  const tools: [Definition, Run][] = [[INTERCOM, async (call, input) => (await loadActions()).intercom(call, input)]];
  if (offersContactSupervisor())
    tools.push([
      CONTACT_SUPERVISOR,
      async (call, input, { supervisor }) => (await loadActions()).contactSupervisor(call, supervisor, input),
    ]);

  for (const [definition, run] of tools) {
    const tool: ToolDefinition & { exposure: string; annotations: object } = {
      ...definition,
      // An answer counts as read when it is in the transcript, which the result of a call from a script never is.
      exposure: "model-only",
      // Also under `confirmSend`: in pi the tool itself asks, and the user would be asked twice.
      annotations: HARMLESS,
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
function showWaiting({ conversation, client, ctx, guard }: IntercomSession, show: (text: string) => void): () => void {
  const since = Date.now();
  const followed = new Map<string, ReturnType<Outlooks["follow"]>>();
  const refresh = (): void =>
    guard(() => {
      const targets = conversation.waits.blockedOn;
      if (targets && targets.length > MOST_SHOWN) show(waitingText(targets.length, Date.now() - since));
      else if (targets) show(waitingText(targets.map(withState), Date.now() - since));
      clearTimeout(timer);
      // Only a terminal has a person who watches the time pass.
      if (!targets || screenOf(ctx)) timer = setTimeout(refresh, TICK_MS).unref();
    });
  const withState = (target: SessionRef): SessionRef & Pick<Outlook, "state"> => {
    const following = followed.get(target.id) ?? client.outlooks.follow(target.id, refresh);
    followed.set(target.id, following);
    return { ...target, state: client.outlooks.of(following.id).state };
  };
  let timer = setTimeout(refresh, SHOW_WAIT_AFTER_MS).unref();
  return () => {
    clearTimeout(timer);
    for (const { stop } of followed.values()) stop();
  };
}
