import type { Hub } from "../hub.ts";
import { suspendedAmong } from "../process/suspended.ts";
import type { Member } from "./members.ts";

/** Call every `TIMING.checkMs`, with the sessions on which some wait depends. A suspended process cannot say that it is. */
export function watchForSuspended(hub: Hub, involved: Member[]): void {
  const members = [...hub.ledger.members()];
  const awaited = members.flatMap(({ asks, tasks }) => [...asks, ...tasks]).map(({ to }) => to);
  const suspended = members.filter(({ suspendedAt }) => suspendedAt !== undefined);
  noteSuspended(hub, [...new Set([...awaited, ...involved, ...suspended])]);
}

/** Brings `suspendedAt` up to date for those of `members` that are connected to this broker. */
export function noteSuspended(hub: Hub, members: Member[]): void {
  const connected = members.filter(({ outlet }) => outlet);
  const suspended = suspendedAmong(connected.map(({ session }) => session.pid));
  for (const member of connected) {
    const isSuspended = suspended.has(member.session.pid);
    if (isSuspended === (member.suspendedAt !== undefined)) continue;
    member.suspendedAt = isSuspended ? hub.clock.now() : undefined;
    hub.events.emit("sessionChanged", member, true);
  }
}
