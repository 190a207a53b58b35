import { TIMING } from "../protocol/limits.ts";
import { abandonAsks } from "./asks.ts";
import type { Hub } from "./hub.ts";
import type { Member } from "./member.ts";
import type { Peer } from "./peer.ts";
import { handOver, namesakesOf } from "./succession.ts";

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
  const returning = farewell === "returning" || undefined;
  scope.announce(member, { type: "session_left", sessionId: member.session.id, returning }, readersOf(member));

  const hasOpenAsks = member.asks.size > 0 || [...member.incoming.values()].some(({ ask }) => ask === "waiting");
  if (farewell === "gone" && !hasOpenAsks) handOver(hub, member);
  else beginGrace(hub, member, farewell === "returning");
  hub.ledger.saveSession(member);
}

/** The connections that hold mail from `sender`. They are told when it leaves and returns, watching or not. */
export function readersOf(sender: Member): Peer[] {
  return [...sender.outgoing.values()].flatMap(({ to: { peer } }) => (peer?.followsWaits ? peer : []));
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

/** Gives a session the mail that was waiting for its name. One started after a namesake's end replaces it at once. */
export function takeSeat(hub: Hub, member: Member): void {
  for (const other of namesakesOf(member)) {
    const isReplaced = other.grace?.returning === false && member.session.startedAt >= (other.leftAt ?? 0);
    if (isReplaced) endGrace(hub, other);
  }
  handOver(hub, member);
}

/** For a few seconds nothing follows from a departure: asks stay open and mail is not handed over. */
function beginGrace(hub: Hub, member: Member, returning: boolean): void {
  member.grace = { returning, cancel: hub.clock.after(TIMING.graceMs, () => endGrace(hub, member)) };
}

function endGrace(hub: Hub, member: Member): void {
  const wasExpected = member.grace?.returning;
  cancelGrace(member);
  if (wasExpected) {
    hub.ledger.saveSession(member);
    const { id } = member.session;
    for (const reader of new Set(readersOf(member))) reader.announce(id, { type: "session_left", sessionId: id });
  }
  abandonAsks(hub, member);
  handOver(hub, member);
}
