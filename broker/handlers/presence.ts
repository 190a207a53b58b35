import type { ClientFrames } from "../../protocol/frames.ts";
import type { Hub } from "../hub.ts";
import { takeSeat } from "../sessions/departure.ts";
import type { Member } from "../sessions/members.ts";
import { noteResumed } from "../tasks/pauses.ts";

export function presence(hub: Hub, member: Member, { type: _, ...changes }: ClientFrames["presence"]): void {
  const before = member.session;
  const wasWorking = member.state?.kind === "working";
  // A session moves only from one worktree to another. A `cwd` alone is ignored, as version 1 has it.
  const cwd = (changes.worktree && changes.cwd) || before.cwd;
  const session = {
    ...before,
    state: member.toldState,
    ...changes,
    cwd,
    lastActivity: hub.clock.now(),
  };
  // The old worktree's branch must go, even if the new one's is not known.
  if (changes.worktree) session.branch = changes.branch;
  session.contextPct ??= undefined;
  session.holdup ??= undefined;
  if (changes.name !== undefined) session.runtimeFallbackAlias = changes.runtimeFallbackAlias;
  member.scope.put(session);
  member.suspendedAt = undefined;
  noteResumed(hub, member);
  member.scope.audience.announce(session.id, { type: "presence_update", session: member.shown });
  const hasNewSeat = session.name !== before.name || session.cwd !== before.cwd;
  hub.events.emit("sessionChanged", member, hasNewSeat);

  // What it has cost is stored as each run ends, so that a reboot does not lose it.
  if (wasWorking && member.state?.kind !== "working" && session.tokensUsed) hub.ledger.saveSession(member);
  if (!hasNewSeat) return;
  hub.ledger.saveSession(member);
  takeSeat(hub, member);
}
