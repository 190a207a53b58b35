import { TIMING } from "../protocol/limits.ts";
import { abandonAsks } from "./asks.ts";
import type { Hub } from "./hub.ts";
import type { Member } from "./member.ts";
import type { Peer } from "./peer.ts";
import { handOver } from "./succession.ts";

export type Farewell = "gone" | "returning" | "dropped";

export function depart(hub: Hub, peer: Peer, farewell: Farewell): void {
  const { scope, member } = peer;
  scope.peers.delete(peer);
  scope.watchers.delete(peer);
  scope.followers.delete(peer);
  if (member?.peer !== peer) return;

  member.peer = undefined;
  member.leftAt = hub.clock.now();
  hub.liveSessions--;
  scope.announce(member, { type: "session_left", sessionId: member.session.id });

  const hasOpenAsks = member.asks.size > 0 || [...member.incoming.values()].some(({ ask }) => ask === "waiting");
  if (farewell === "gone" && !hasOpenAsks) handOver(hub, member);
  else beginGrace(hub, member, farewell === "returning");
  hub.ledger.saveSession(member);
}

/** After a start everyone is away. Those who were connected, or have asks open, get time to come back. */
export function awaitReturns(hub: Hub): void {
  const asked = new Set([...hub.ledger.members()].flatMap(({ asks }) => [...asks].map(({ to }) => to)));
  for (const member of hub.ledger.members()) {
    const wasConnected = member.leftAt === undefined;
    member.leftAt ??= hub.clock.now();
    if (wasConnected || member.asks.size > 0 || asked.has(member)) beginGrace(hub, member, wasConnected);
  }
}

export function cancelGrace(member: Member): void {
  member.grace?.cancel();
  member.grace = undefined;
}

/** For a few seconds nothing follows from a departure: asks stay open and mail is not handed over. */
function beginGrace(hub: Hub, member: Member, returning: boolean): void {
  const cancel = hub.clock.after(TIMING.graceMs, () => {
    member.grace = undefined;
    if (returning) hub.ledger.saveSession(member);
    abandonAsks(hub, member);
    handOver(hub, member);
  });
  member.grace = { returning, cancel };
}
