import { TIMING } from "../../protocol/limits.ts";
import { isAlive } from "../../system/processes.ts";
import type { Caller } from "../caller.ts";
import { joinChannels } from "../handlers/channels.ts";
import type { Hub } from "../hub.ts";
import { abandonAsks } from "../mail/asks.ts";
import type { Outlet } from "../outlet.ts";
import { shareChangedFiles } from "./changed-files.ts";
import type { Member } from "./members.ts";
import { seatOf } from "./seats.ts";
import { handOver } from "./succession.ts";

export type Farewell = "gone" | "returning" | "dropped";

export function depart(hub: Hub, caller: Caller, farewell: Farewell): void {
  const { scope, member, outlet } = caller;
  // First, so that it is not elected again as it leaves its channels.
  scope.audience.remove(outlet);
  if (outlet.channels.size > 0) joinChannels(hub, caller, []);
  if (member?.outlet !== outlet) return;

  member.disconnect();
  member.leftAt = hub.clock.now();
  shareChangedFiles(member);
  const returning = farewell === "returning" || undefined;
  scope.audience.announce(
    member.session.id,
    { type: "session_left", sessionId: member.session.id, returning },
    readersOf(member),
  );

  const hasOpenAsks = member.asks.size > 0 || [...member.incoming.values()].some(({ ask }) => ask === "waiting");
  if (farewell !== "gone" || hasOpenAsks || member.heldTasks.length > 0)
    beginGrace(hub, member, farewell === "returning");
  hub.ledger.saveSession(member);
  hub.events.emit("sessionChanged", member, true);
  // Its replacement can have joined before its own end was noticed.
  const isGone =
    member.grace &&
    seatOf(member).some(({ outlet, session }) => outlet && isAlive(session.pid)) &&
    !isAlive(member.session.pid);
  if (isGone) endGrace(hub, member);
  else handOver(hub, member);
}

/** The connections that hold mail from `sender`. They are told when it leaves and returns, watching or not. */
export function readersOf(sender: Member): Outlet[] {
  if (sender.session.roaming) return [];
  return [...sender.outgoing.values()].flatMap(({ to: { outlet } }) => (outlet?.followsWaits ? outlet : []));
}

/** After a start everyone is away. Those who were connected, or have asks open, get time to come back. */
export function awaitReturns(hub: Hub): void {
  const asked = new Set([...hub.ledger.members()].flatMap(({ asks }) => [...asks].map(({ to }) => to)));
  for (const member of hub.ledger.members()) {
    if (member.machine) continue;
    const wasConnected = member.leftAt === undefined;
    member.leftAt ??= hub.clock.now();
    if (wasConnected || member.asks.size > 0 || asked.has(member)) beginGrace(hub, member, wasConnected);
  }
}

export function cancelGrace(member: Member): void {
  member.grace?.cancel();
  member.grace = undefined;
}

/** Gives a session the mail that was waiting for its name. A namesake that is clearly gone is replaced at once. */
export function takeSeat(hub: Hub, member: Member): void {
  for (const other of seatOf(member)) {
    if (other.grace && isReplacedBy(other, member)) endGrace(hub, other);
  }
  handOver(hub, member);
}

/** Only spares the newcomer a wait. A process that the broker cannot see, as in another container, is no evidence. */
function isReplacedBy({ grace, leftAt = 0, session }: Member, { session: newcomer }: Member): boolean {
  if (!grace?.returning && newcomer.startedAt >= leftAt) return true;
  return isAlive(newcomer.pid) && !isAlive(session.pid);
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
    hub.events.emit("sessionChanged", member, true);
    const { id } = member.session;
    for (const reader of new Set(readersOf(member))) reader.announce(id, { type: "session_left", sessionId: id });
  }
  abandonAsks(hub, member);
  hub.events.emit("waitsAffected");
  handOver(hub, member);
}
