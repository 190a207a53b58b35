import * as v from "valibot";
import { localMail } from "../../conversation/mail/mail.ts";
import type { SessionParts } from "../parts.ts";

const Alert = v.object({ source: v.string(), noticeText: v.string(), event: v.object({ runId: v.string() }) });
const Relayed = v.object({ ...Alert.entries, message: v.string() });
const Deferred = v.object({ noticeDeferred: v.literal(true) });
const EndedRun = v.object({ runId: v.string() });

/** pi-subagents' alerts about a child that is quiet or stuck. The model is to get each once, and none after its run. */
export class Alerts {
  /** The text of the latest alert that pi-subagents has shown the model itself. */
  private shown: string | undefined;
  /** The run that each posted alert is about, by the key of its mail. */
  private readonly posted = new Map<string, string>();

  constructor(private readonly session: Pick<SessionParts, "pi" | "conversation" | "onEnd">) {
    const { pi } = session;
    const subscriptions = [
      pi.events.on("subagent:control-event", (event) => {
        if (v.is(Alert, event) && event.source !== "foreground" && !v.is(Deferred, event))
          this.shown = event.noticeText;
      }),
      pi.events.on("subagent:foreground-complete", (event) => v.is(EndedRun, event) && this.withdraw(event.runId)),
    ];
    for (const unsubscribe of subscriptions) session.onEnd(unsubscribe);
    // The model reads nothing until a foreground call returns, and its result is newer than any alert.
    pi.on("tool_result", ({ toolName }) => void (toolName === "subagent" && this.withdraw()));
  }

  /** False if the event is to be relayed like any other. */
  take(event: unknown): boolean {
    if (!v.is(Relayed, event)) return false;
    if (event.source !== "foreground") return event.noticeText === this.shown;
    const mail = { ...localMail("subagent-control", crypto.randomUUID(), event.message, true), urgent: true };
    this.posted.set(mail.key, event.event.runId);
    this.session.conversation.post(mail);
    return true;
  }

  private withdraw(runId?: string): void {
    for (const [key, about] of this.posted) {
      if (runId !== undefined && about !== runId) continue;
      this.session.conversation.inbox.withdraw(key);
      this.posted.delete(key);
    }
  }
}
