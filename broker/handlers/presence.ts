import type { ClientFrames } from "../../protocol/frames.ts";
import type { Hub } from "../hub.ts";
import { takeSeat } from "../sessions/departure.ts";
import type { Member } from "../sessions/members.ts";
import { noteResumed } from "../tasks/pauses.ts";

export function presence(hub: Hub, member: Member, { type: _, ...changes }: ClientFrames["presence"]): void {
  const before = member.session;
  const wasWorking = member.state?.kind === "working";
  const session = { ...before, state: member.toldState, ...changes, lastActivity: hub.clock.now() };
  session.contextPct ??= undefined;
  session.holdup ??= undefined;
  if (changes.name !== undefined) session.runtimeFallbackAlias = changes.runtimeFallbackAlias;
  member.scope.put(session);
  member.suspendedAt = undefined;
  noteResumed(hub, member);
  member.scope.audience.announce(session.id, { type: "presence_update", session: member.shown });
  hub.events.emit("sessionChanged", member, session.name !== before.name);

  // What it has cost is stored as each run ends, so that a reboot does not lose it.
  if (wasWorking && member.state?.kind !== "working" && session.tokensUsed) hub.ledger.saveSession(member);
  if (session.name === before.name) return;
  hub.ledger.saveSession(member);
  takeSeat(hub, member);
}
