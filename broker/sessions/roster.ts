import { oneRunOfEach } from "../../protocol/addresses.ts";
import { LIMITS } from "../../protocol/limits.ts";
import { gistOf } from "../../protocol/messages.ts";
import type { RosterEntry } from "../../protocol/requests.ts";
import type { Session } from "../../protocol/schemas.ts";
import type { Hub } from "../hub.ts";
import { isReachable, type Member, type Scope } from "./members.ts";

const MOST_AWAY = 200;

/** The connected sessions, then the away ones, latest first. Of several in one seat, those without mail count once. */
export function rosterOf({ clock, store }: Hub, scope: Scope, all: boolean): RosterEntry[] {
  const isRecent = ({ latest }: Member): boolean => !!latest && clock.now() - latest.at < LIMITS.unreadAgeMs;
  const seats = new Set<string>();
  const isFirstInSeat = ({ session: { id, name = id, cwd } }: Member): boolean =>
    seats.size < seats.add(`${name.toLowerCase()}\n${cwd}`).size;

  const members = [...scope.all()];
  const listed = members.filter(isListed);
  // The overlay keeps a row for each run of the command, since each can have an ask of its own to answer.
  const connected = all ? oneRunOfEach(listed) : listed;
  for (const member of connected) isFirstInSeat(member);
  const away = members
    .filter((member) => !isListed(member) && (all || member.unreadCount > 0 || isRecent(member)))
    .sort((a, b) => (b.leftAt ?? 0) - (a.leftAt ?? 0))
    .filter((member) => isFirstInSeat(member) || member.unreadCount > 0)
    .slice(0, all ? undefined : MOST_AWAY);
  return [...connected, ...away].map((member) => entryOf(member, store.historyDays !== 0));
}

/** The connected sessions, each address once. Those of other machines are still listed during a short outage. */
export function listOf(scope: Scope, withFar: boolean): Session[] {
  const far = withFar ? [...scope.all()].filter((member) => member.machine && isListed(member)) : [];
  return oneRunOfEach([...scope.connected, ...far]).map(shownAs);
}

function isListed(member: Member): boolean {
  return member.machine ? isReachable(member) : member.outlet !== undefined;
}

function shownAs({ session, machine }: Member): Session {
  return machine?.fault === undefined ? session : { ...session, holdup: "its link is down" };
}

function entryOf(member: Member, showsText: boolean): RosterEntry {
  const { leftAt, unreadCount: unread, latest } = member;
  const session = shownAs(member);
  if (!latest?.from || latest.text === undefined || !showsText)
    return { session, leftAt, unread, last: latest && { at: latest.at } };
  const { at, from, to } = latest;
  const text = gistOf({ from: from.session, message: { id: "", timestamp: at, content: { text: latest.text } } });
  return {
    session,
    leftAt,
    unread,
    last: { at, isOwn: from === member, other: (from === member ? to : from)?.ref, text },
  };
}
