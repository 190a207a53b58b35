// How a session is described to another machine, and how such a description becomes a session here.
import type { FarSession } from "../../protocol/far-frames.ts";
import { LIMITS } from "../../protocol/limits.ts";
import type { Session } from "../../protocol/schemas.ts";
import type { Hub } from "../hub.ts";
import { readersOf } from "../sessions/departure.ts";
import { isReachable, type Member } from "../sessions/members.ts";
import type { Machine } from "./machine.ts";

const MOST_AWAY_TOLD = 200;
const MOST_PER_MACHINE = LIMITS.liveSessions + LIMITS.awaySessions;

export function describeFor({ clock }: Hub, { name, vouchesByHand }: Machine, member: Member): FarSession {
  const { scope, shown: session, leftAt } = member;
  const now = clock.now();
  const { subagent } = session;
  const isSupervisedThere = scope.byId(subagent?.supervisorId ?? "")?.machine?.name === name || undefined;
  const supervisorId = isSupervisedThere ? subagent?.supervisorId?.slice(0, -name.length - 1) : subagent?.supervisorId;
  return {
    scope: scope.id,
    session: {
      ...session,
      startedAt: session.startedAt - now,
      lastActivity: session.lastActivity - now,
      subagent: subagent && { ...subagent, supervisorId },
    },
    awayMs: isReachable(member) ? undefined : Math.max(0, now - (leftAt ?? now)),
    isSupervisedThere,
    takesHumanAsks: (vouchesByHand && session.hasPerson) || undefined,
  };
}

/** This machine's own sessions that another should know of: those that are connected, and the latest that are away. */
export function ownMembers({ ledger }: Hub): Member[] {
  const own = [...ledger.members()].filter(({ machine }) => !machine);
  const away = own.filter((member) => !isReachable(member)).sort((a, b) => (b.leftAt ?? 0) - (a.leftAt ?? 0));
  return [...own.filter(isReachable), ...away.slice(0, MOST_AWAY_TOLD)];
}

export function findFar({ ledger }: Hub, { name }: Machine, { scope, session }: FarSession): Member | undefined {
  const member = ledger.scopes.get(scope)?.byId(`${session.id}@${name}`);
  return member?.machine && member;
}

/** Adds or updates a far session. Undefined if it cannot have an id here. */
export function putFar(hub: Hub, machine: Machine, far: FarSession): Member | undefined {
  const { ledger, clock } = hub;
  const session = asSeenHere(far, machine, clock.now());
  const known = findFar(hub, machine, far);
  const isTaken = !known && ledger.scopes.get(far.scope)?.byId(session.id);
  if (isTaken || session.id.length > LIMITS.labelChars || (!known && machine.members.size >= MOST_PER_MACHINE))
    return undefined;

  const isRenamed = known?.session.name !== session.name;
  const member = ledger.put(ledger.scope(far.scope), session);
  if (far.lastWords !== undefined && far.lastWords !== member.lastWords?.text)
    member.lastWords = { text: far.lastWords, at: clock.now() };
  const leftAt = machine.isLost
    ? (member.leftAt ?? clock.now())
    : far.awayMs === undefined
      ? undefined
      : clock.now() - far.awayMs;
  if (!setLeftAt(hub, member, leftAt) && (!known || isRenamed)) ledger.saveSession(member);
  return member;
}

/** True if it has thereby come or gone. */
export function setLeftAt(hub: Hub, member: Member, leftAt: number | undefined): boolean {
  const wasThere = isReachable(member);
  member.leftAt = leftAt;
  if (wasThere === isReachable(member)) return false;
  hub.ledger.saveSession(member);
  const { session } = member;
  for (const reader of new Set(readersOf(member))) {
    reader.announce(
      session.id,
      wasThere ? { type: "session_left", sessionId: session.id } : { type: "session_joined", session },
    );
  }
  return true;
}

/** The stamp is put on here, and whatever would mean something else on this machine, such as a process id, is dropped. */
function asSeenHere(far: FarSession, { name: machine, vouchesByHand }: Machine, now: number): Session {
  const { session, isSupervisedThere, takesHumanAsks } = far;
  const { id, name, subagent } = session;
  const stamped = (text: string): string => `${text.slice(0, LIMITS.labelChars - machine.length - 1)}@${machine}`;
  const supervisorId = isSupervisedThere
    ? subagent?.supervisorId
    : subagent?.supervisorId && stamped(subagent.supervisorId);
  return {
    id: `${id}@${machine}`,
    name: name ? stamped(name) : undefined,
    machine,
    cwd: session.cwd,
    projectRoot: session.projectRoot,
    branch: session.branch,
    model: session.model,
    pid: 0,
    startedAt: now + session.startedAt,
    lastActivity: now + session.lastActivity,
    status: session.status,
    contextPct: session.contextPct,
    runtimeFallbackAlias: session.runtimeFallbackAlias,
    paused: session.paused,
    holdup: session.holdup,
    isResting: session.isResting,
    isAgent: session.isAgent,
    canStop: session.canStop,
    roaming: session.roaming,
    sendsOnly: session.sendsOnly,
    subagent: subagent && { ...subagent, supervisorId },
    hasPerson: (vouchesByHand && takesHumanAsks) || undefined,
    trustedLocal: false,
  };
}
