import { normalised, oneInvocationOfEach } from "../../protocol/addresses.ts";
import { LIMITS, TIMING } from "../../protocol/limits.ts";
import { gistOf } from "../../protocol/messages.ts";
import { isResting } from "../../protocol/old-fields.ts";
import type { Peek, RosterEntry } from "../../protocol/requests.ts";
import type { Session } from "../../protocol/schemas/session.ts";
import { folded } from "../../util/folded.ts";
import { clip } from "../../util/text.ts";
import type { Hub } from "../hub.ts";
import { summariesOf } from "../tasks/lists.ts";
import { isReachable, type Member, type Scope } from "./members.ts";
import { noteRemovedFolders } from "./removed-folders.ts";
import { noteSuspended } from "./watchdog.ts";

const MOST_AWAY = 200;
const LISTED_WORDS_CHARS = 400;

/** The connected sessions, then the away ones, latest first. Of several in one seat, those without mail count once. */
export function rosterOf(hub: Hub, scope: Scope, all: boolean): RosterEntry[] {
  const { clock } = hub;
  lookAt(hub, agentsIn(scope));
  const isRecent = ({ latest }: Member): boolean => !!latest && clock.now() - latest.at < LIMITS.unreadAgeMs;
  const seats = new Set<string>();
  const isFirstInSeat = ({ session: { id, name = id, cwd } }: Member): boolean =>
    seats.size < seats.add(`${folded(name)}\n${normalised(cwd)}`).size;

  const members = [...scope.all()];
  const listed = members.filter(isListed);
  // The overlay keeps a row for each invocation of the command, since each can have an ask of its own to answer.
  const connected = all ? oneInvocationOfEach(listed) : listed;
  for (const member of connected) isFirstInSeat(member);
  const away = members
    .filter((member) => !isListed(member) && (all || hasOpenBusiness(member) || isRecent(member)))
    .sort((a, b) => (b.leftAt ?? 0) - (a.leftAt ?? 0))
    .filter((member) => isFirstInSeat(member) || hasOpenBusiness(member))
    .slice(0, all ? undefined : MOST_AWAY);
  return [...connected, ...away].map((member) => entryOf(hub, member));
}

export function peekAt(hub: Hub, member: Member): Peek {
  lookAt(hub, [member]);
  const { session, leftAt = 0, unreadCount, lastWords } = member;
  return {
    ...entryOf(hub, member),
    lastWords: lastWords?.text || undefined,
    lastWordsAt: lastWords?.at,
    isIdle: isResting(session, unreadCount > 0) && !member.hasMailOnItsWay,
    isGone: !isReachable(member) && hub.clock.now() - leftAt >= TIMING.graceMs,
  };
}

/** The connected sessions, each address once. Those of other machines are still listed during a short outage. */
export function listOf(hub: Hub, scope: Scope, withFar: boolean): Session[] {
  lookAt(hub, agentsIn(scope));
  const far = withFar ? [...scope.all()].filter((member) => member.machine && isListed(member)) : [];
  return oneInvocationOfEach([...scope.connected, ...far]).map(({ shown }) => shown);
}

/** For what a session does not say of itself. */
function lookAt(hub: Hub, members: Member[]): void {
  noteSuspended(hub, members);
  noteRemovedFolders(hub, members);
}

function hasOpenBusiness({ unreadCount, tasks }: Member): boolean {
  return unreadCount + tasks.size > 0;
}

function agentsIn(scope: Scope): Member[] {
  return scope.connected.filter(({ session }) => session.isAgent);
}

function isListed(member: Member): boolean {
  return member.machine ? isReachable(member) : member.outlet !== undefined || member.isStarting;
}

function entryOf(hub: Hub, member: Member): RosterEntry & Pick<Peek, "tasks"> {
  const { shown, leftAt, unreadCount, heldTasks, lastWords } = member;
  return {
    session: shown,
    leftAt: member.isStarting ? undefined : leftAt,
    unread: unreadCount,
    last: lastMailOf(member, hub.store.historyDays !== 0),
    tasks: summariesOf(hub, heldTasks),
    lastWords: lastWords && clip(lastWords.text, LISTED_WORDS_CHARS),
  };
}

function lastMailOf(member: Member, showsText: boolean): RosterEntry["last"] {
  const { latest } = member;
  if (!latest?.from || latest.text === undefined || !showsText) return latest && { at: latest.at };
  const { at, from, to } = latest;
  const text = gistOf({ from: from.session, message: { id: "", timestamp: at, content: { text: latest.text } } });
  return { at, isOwn: from === member, other: (from === member ? to : from)?.ref, text };
}
