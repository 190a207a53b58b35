import type { ClientFrames } from "../../protocol/frames.ts";
import type { Hub } from "../hub.ts";
import { takeSeat } from "../sessions/departure.ts";
import type { Member } from "../sessions/members.ts";

export function presence(hub: Hub, member: Member, { type: _, ...changes }: ClientFrames["presence"]): void {
  const before = member.session;
  const session = { ...before, ...changes, lastActivity: hub.clock.now() };
  session.contextPct ??= undefined;
  session.holdup ??= undefined;
  if (changes.name !== undefined) session.runtimeFallbackAlias = changes.runtimeFallbackAlias;
  member.scope.put(session);
  member.scope.audience.announce(session.id, { type: "presence_update", session });
  hub.events.emit("sessionChanged", member, session.name !== before.name);

  if (session.name === before.name) return;
  hub.ledger.saveSession(member);
  takeSeat(hub, member);
}
