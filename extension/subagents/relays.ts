import { setTimeout as sleep } from "node:timers/promises";
import * as v from "valibot";
import { localMail, type Mail } from "../../conversation/mail/mail.ts";
import { messageOf } from "../../protocol/errors.ts";
import { hasArrived } from "../../protocol/messages.ts";
import { hasFallbackName } from "../../protocol/names.ts";
import { folded } from "../../util/folded.ts";
import { textIn } from "../../util/text.ts";
import type { SessionParts } from "../parts.ts";
import { Alerts } from "./alerts.ts";

type Parts = Pick<SessionParts, "pi" | "ctx" | "client" | "conversation" | "host" | "guard" | "onEnd" | "record">;

/** pi-subagents waits 500 ms for an acknowledgement. */
const FORWARD_DEADLINE_MS = 400;
/** A relayed text has no copy at the broker. This entry is what brings it through a reload or a crash. */
const KEPT_TYPE = "intercom_relay";

const Relay = v.looseObject({ to: v.string(), message: v.string(), requestId: v.optional(v.string()) });
type Relay = v.InferOutput<typeof Relay>;
const Kept = v.object({ kind: v.picklist(["result", "control"]), id: v.string(), text: v.string() });
type Kept = v.InferOutput<typeof Kept>;
const ForegroundResult = v.object({
  source: v.literal("foreground"),
  requestId: v.string(),
  children: v.pipe(v.array(v.object({ summary: v.string() })), v.nonEmpty()),
});
const WorkflowDetails = v.object({ mode: v.literal("workflow") });

/** Carries pi-subagents' results and control notices from `pi.events` to the model that they are meant for. */
export function startRelays(session: Parts): void {
  const { pi, ctx, conversation, guard } = session;
  for (const entry of ctx.sessionManager.getBranch()) {
    if (entry.type === "custom" && entry.customType === KEPT_TYPE && v.is(Kept, entry.data)) {
      conversation.post(mailOf(entry.data));
    }
  }
  const alerts = new Alerts(session);
  for (const kind of Kept.entries.kind.options) {
    const unsubscribe = pi.events.on(`subagent:${kind}-intercom`, (event) =>
      guard(() => {
        if (!v.is(Relay, event)) return;
        const isHandled = kind === "control" && isSelf(session, event.to) && alerts.take(event);
        if (!isHandled) relay(session, kind, event);
      }),
    );
    session.onEnd(unsubscribe);
  }
  skipResultsThatWorkflowsRepeat(session);
}

/** A foreground workflow keeps its children's output in the tool result even after it has been acknowledged here. */
function skipResultsThatWorkflowsRepeat(session: Parts): void {
  const { pi, conversation } = session;
  const outputs = new Map<string, string[]>();
  const unsubscribe = pi.events.on("subagent:result-intercom", (event) => {
    if (!v.is(ForegroundResult, event)) return;
    const { key } = mailOf({ kind: "result", id: event.requestId, text: "" });
    outputs.set(
      key,
      event.children.map(({ summary }) => summary),
    );
  });
  session.onEnd(unsubscribe);

  pi.on("tool_result", ({ toolName, content, details }) => {
    if (toolName !== "subagent") return;
    const text = textIn(content);
    const isRepeated = (output: string): boolean =>
      text.includes(output) || text.includes(JSON.stringify(output).slice(1, -1));
    for (const [key, summaries] of outputs) {
      if (!conversation.inbox.holds(key)) outputs.delete(key);
      else if (v.is(WorkflowDetails, details) && summaries.every(isRepeated))
        session.record(KEPT_TYPE, { mailKeys: [key] });
    }
  });
}

function mailOf({ kind, id, text }: Kept): Mail {
  return { ...localMail(`subagent-${kind}`, id, text, true), urgent: true };
}

function relay(session: Parts, kind: Kept["kind"], { to, message, requestId }: Relay): void {
  const { pi, conversation, host, guard } = session;
  const acknowledge = (error?: string): void =>
    guard(() => {
      if (error) session.record(`intercom_${kind}_error`, { to, message, error });
      if (kind !== "result" || !requestId) return;
      pi.events.emit("subagent:result-intercom-delivery", { requestId, delivered: !error, ...(error && { error }) });
    });

  if (!isSelf(session, to)) {
    forward(session, to, message).then(
      () => acknowledge(),
      (error: unknown) => acknowledge(messageOf(error)),
    );
  } else if (host.isRunning || !(host.isOneShot || conversation.isPaused)) {
    const kept = { kind, id: requestId ?? crypto.randomUUID(), text: message };
    session.record(KEPT_TYPE, kept);
    conversation.post(mailOf(kept));
    acknowledge();
  } else {
    // A true acknowledgement makes pi-subagents drop its own copy.
    acknowledge("This session will start no turn by itself.");
  }
}

function isSelf({ client, pi }: Parts, to: string): boolean {
  const { self } = client;
  const wanted = folded(to.trim());
  const names = [self.id, self.piSessionId, self.name, pi.getSessionName()];
  return hasFallbackName(self, wanted) || names.some((name) => folded(name?.trim()) === wanted);
}

/** Resolves only if the recipient has the message in time. Otherwise it is withdrawn, since the caller will act without it. */
async function forward({ client }: Parts, to: string, text: string): Promise<void> {
  const sending = client.send({ to }, { content: { text } });
  const sent = await Promise.race([sending, sleep(FORWARD_DEADLINE_MS, undefined, { ref: false })]);
  if (sent && hasArrived(sent.state)) return;
  sending.then(({ id }) => client.cancel(id)).catch(() => undefined);
  throw new Error(`${to} did not confirm the message in time.`);
}
