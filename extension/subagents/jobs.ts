import * as v from "valibot";
import type { SessionParts } from "../parts.ts";

/** The run that a result starts can come a moment after word that its subagent has ended. */
const RUN_FOLLOWS_MS = 1000;

const Started = v.object({ id: v.string(), agent: v.fallback(v.string(), "subagent") });
const Launched = v.object({ asyncId: v.string() });
const Completed = v.object({ runId: v.optional(v.string()), id: v.optional(v.string()) });

/** Counts pi-subagents' background runs as jobs, since each starts another run here when it ends. */
export function followSubagentJobs(
  session: Pick<SessionParts, "pi" | "conversation" | "host" | "guard" | "onEnd">,
): void {
  const { pi, conversation, host, guard } = session;
  const started = (event: unknown): void => {
    const { success, output } = v.safeParse(Started, event);
    // One that its person starts with a command is no part of the model's work.
    if (success && host.isRunning) conversation.jobBegan(output.id, output.agent);
  };
  const completed = (event: unknown): void => {
    if (!v.is(Completed, event)) return;
    const forget = (): void => conversation.jobs.keepOnly((id) => id !== event.runId && id !== event.id);
    setTimeout(() => guard(forget), RUN_FOLLOWS_MS).unref();
  };
  // Older versions announce a workflow only in the tool's result. An `action` is about one that was begun earlier.
  pi.on("tool_result", ({ toolName, input, details }) => {
    if (toolName !== "subagent" || input.action || !v.is(Launched, details)) return;
    guard(() => conversation.jobs.get(details.asyncId) || started({ id: details.asyncId, agent: input.agent }));
  });
  session.onEnd(pi.events.on("subagent:async-started", (event) => guard(() => started(event))));
  session.onEnd(pi.events.on("subagent:async-complete", completed));
}
