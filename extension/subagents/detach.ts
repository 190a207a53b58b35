import * as v from "valibot";
import type { Envelope } from "../../protocol/messages.ts";
import { explicitName } from "../../protocol/names.ts";
import type { SessionParts } from "../parts.ts";

type Parts = Pick<SessionParts, "pi" | "client" | "host" | "transcript" | "guard">;

const RETRY_MS = 100;
const MOST_TRIES = 20;

/**
 * A parent inside a foreground `subagent` call cannot answer the child that it is waiting for, so pi-subagents is asked
 * to let that call return. The ask can arrive before pi-subagents has seen the child start its tool, hence the retries.
 */
export function requestDetach(session: Parts, { key, from }: Envelope): void {
  const { pi, client, host, transcript, guard } = session;
  const { subagent } = from;
  if (!subagent && ![from.id, explicitName(from)].some((label) => label?.startsWith("subagent-"))) return;
  // A child that knows only its id does not know its run.
  const route = subagent &&
    subagent.runId !== from.id && { runId: subagent.runId, agent: subagent.agent, childIndex: Number(subagent.index) };
  const requestId = crypto.randomUUID();
  const Accepted = v.object({ requestId: v.literal(requestId), accepted: v.literal(true) });

  const attempt = (tries: number): void => {
    if (!host.isRunning || !client.openAsks.has(key) || transcript.has(key)) return;
    let accepted = false;
    const unsubscribe = pi.events.on("pi-intercom:detach-response", (response) => {
      accepted ||= v.is(Accepted, response);
    });
    pi.events.emit("pi-intercom:detach-request", { requestId, ...route });
    unsubscribe();
    if (!accepted && tries < MOST_TRIES) setTimeout(() => guard(() => attempt(tries + 1)), RETRY_MS).unref();
  };
  attempt(1);
}
