// How a session is described to another machine, and how such a description becomes a session here.

import { isDeepStrictEqual } from "node:util";
import type { FarSession } from "../../protocol/far-frames.ts";
import { LIMITS } from "../../protocol/limits.ts";
import { machineSuffixOf, peerOf } from "../../protocol/names.ts";
import { copyOldFields, stateOf } from "../../protocol/old-fields.ts";
import type { Session, SessionRef } from "../../protocol/schemas/session.ts";
import type { Peer, State } from "../../protocol/state.ts";
import { startOf } from "../../util/characters.ts";
import type { Hub } from "../hub.ts";
import { readersOf } from "../sessions/departure.ts";
import { isReachable, type Member } from "../sessions/members.ts";
import { noteResumed } from "../tasks/pauses.ts";
import type { Machine } from "./machine.ts";

/** How much two crossings of a link may differ in length. */
const CROSSING_MS = 250;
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
      state: session.state && shifted(session.state, -now),
      subagent: subagent && { ...subagent, supervisorId },
    },
    awayMs: isReachable(member) ? undefined : Math.max(0, now - (leftAt ?? now)),
    isSupervisedThere,
    callsYou: name,
    takesHumanAsks: (vouchesByHand && session.hasPerson) || undefined,
  };
}

/** The sessions that have its open tasks and asks. */
export function awaitedBy({ awaitedMail }: Member): Peer[] {
  const members = [...new Set(awaitedMail.map(({ to }) => to))].slice(0, LIMITS.awaitedSessions);
  return members.map(({ session }) => peerOf(session));
}

export function needsFor(
  { clock }: Hub,
  { vouchesByHand }: Machine,
  { needs }: Member,
): Pick<FarSession, "needs" | "hasCommand"> {
  if (!needs || !vouchesByHand) return {};
  const open = needs.open.slice(-LIMITS.needs).map((need) => ({ ...need, at: need.at - clock.now() }));
  return { needs: open, hasCommand: needs.hasCommand };
}

function needsHere(
  { needs, hasCommand = false }: FarSession,
  { name: machine, vouchesByHand }: Machine,
  now: number,
): Member["needs"] {
  if (!needs?.length || !vouchesByHand) return undefined;
  const stamped = ({ id, name, cwd }: SessionRef): SessionRef => ({
    id: `${id}@${machine}`,
    name: name && `${name}@${machine}`,
    cwd,
    machine,
  });
  const open = needs.map(({ at, from, to, project, ...need }) => ({
    ...need,
    at: now + at,
    from: stamped(from),
    to: to && stamped(to),
    project: `${machine}:${project}`,
  }));
  return { open, hasCommand };
}

/** This machine's own sessions that another should know of: those that are connected, and the latest that are away. */
export function ownMembers({ ledger }: Hub): Member[] {
  const own = [...ledger.members()].filter(({ machine }) => !machine);
  const away = own
    .filter((member) => !isReachable(member))
    .sort((a, b) => Number(!!b.needs) - Number(!!a.needs) || (b.leftAt ?? 0) - (a.leftAt ?? 0));
  return [...own.filter(isReachable), ...away.slice(0, MOST_AWAY_TOLD)];
}

export function findFar({ ledger }: Hub, { name }: Machine, { scope, session }: FarSession): Member | undefined {
  const member = ledger.scopeLike(scope)?.byId(`${session.id}@${name}`);
  return member?.machine && member;
}

/** Adds or updates a far session. Undefined if it cannot have an id here. */
export function putFar(hub: Hub, machine: Machine, far: FarSession): Member | undefined {
  const { ledger, clock } = hub;
  const session = asSeenHere(far, machine, clock.now());
  const known = findFar(hub, machine, far);
  const isTaken = !known && ledger.scopeLike(far.scope)?.byId(session.id);
  if (isTaken || session.id.length > LIMITS.labelChars || (!known && machine.members.size >= MOST_PER_MACHINE))
    return undefined;

  const isRenamed = known?.session.name !== session.name;
  // A time shifts a little with each crossing, and must not then pass for a new state.
  const earlier = known?.toldState;
  const isSameState = earlier && isAlike(earlier, session.state);
  const scope = ledger.scopeLike(far.scope) ?? ledger.scope(far.scope);
  const member = ledger.put(scope, isSameState ? { ...session, state: earlier } : session);
  const awaits = (far.awaits ?? []).map((peer) => peerHere(peer, far, machine));
  const toldAt = (isSameState && member.far?.toldAt) || clock.now();
  member.far = { toldAt, awaits, holds: far.holds && new Set(far.holds), isOlder: far.callsYou === undefined };
  member.needs = needsHere(far, machine, clock.now());
  followHeir(hub, machine, member);
  noteResumed(hub, member);
  hub.events.emit("waitsAffected");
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

/** A session that says it holds a task which was given to another on its machine has inherited it there. */
function followHeir({ ledger }: Hub, machine: Machine, heir: Member): void {
  const inherited = new Set(heir.far?.holds);
  for (const { id } of heir.tasks) inherited.delete(id);
  if (inherited.size === 0) return;
  for (const other of machine.members) {
    if (other.scope !== heir.scope || isReachable(other)) continue;
    for (const task of other.heldTasks) if (inherited.has(task.id)) ledger.update(task, { to: heir.ref });
  }
}

/** True if it has thereby come or gone. */
export function setLeftAt(hub: Hub, member: Member, leftAt: number | undefined): boolean {
  const wasThere = isReachable(member);
  member.leftAt = leftAt;
  if (wasThere === isReachable(member)) return false;
  hub.events.emit("waitsAffected");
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
function asSeenHere(far: FarSession, origin: Machine, now: number): Session {
  const { name: machine, vouchesByHand } = origin;
  const { session, isSupervisedThere, takesHumanAsks } = far;
  const { id, name, subagent } = session;
  const stamped = (text: string): string => `${startOf(text, LIMITS.labelChars - machine.length - 1)}@${machine}`;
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
    state: stateHere(far, origin, now),
    ...copyOldFields(session),
    contextPct: session.contextPct,
    tokensUsed: session.tokensUsed,
    costUsd: session.costUsd,
    runtimeFallbackAlias: session.runtimeFallbackAlias,
    isAgent: session.isAgent,
    canStop: session.canStop,
    knowsPauses: session.knowsPauses,
    roaming: session.roaming,
    sendsOnly: session.sendsOnly,
    subagent: subagent && { ...subagent, supervisorId },
    hasPerson: (vouchesByHand && takesHumanAsks) || undefined,
    trustedLocal: false,
  };
}

function stateHere(far: FarSession, machine: Machine, now: number): State | undefined {
  const told = stateOf(far.session);
  const state = told && shifted(told, now);
  if (state?.kind === "stopped" && state.leadId) {
    const leadMachine = machineSuffixOf(state.leadId).slice(1) || undefined;
    return { ...state, leadId: peerHere({ id: state.leadId, name: "", machine: leadMachine }, far, machine).id };
  }
  return state?.kind === "waiting" ? { ...state, on: state.on.map((peer) => peerHere(peer, far, machine)) } : state;
}

/** An older machine gives only names, and does not say what it calls this one. Any name with a machine is taken for ours. */
function peerHere(peer: Peer, { callsYou }: FarSession, { name: machine }: Machine): Peer {
  const suffix = peer.id ? peer.machine && `@${peer.machine}` : machineSuffixOf(peer.name);
  if (!suffix) return { id: peer.id && `${peer.id}@${machine}`, name: `${peer.name}@${machine}`, machine };
  if (callsYou !== undefined && suffix !== `@${callsYou}`) return peer;
  return { id: peer.id.slice(0, -suffix.length), name: peer.name.slice(0, -suffix.length) };
}

function shifted(state: State, ms: number): State {
  const moved = { ...state, since: state.since + ms };
  return "until" in moved && moved.until !== undefined ? { ...moved, until: moved.until + ms } : moved;
}

function isAlike(earlier: State, later: State | undefined): boolean {
  const timeless = (state: State): object => ({ ...state, since: 0, until: 0 });
  return (
    !!later &&
    Math.abs(later.since - earlier.since) < CROSSING_MS &&
    isDeepStrictEqual(timeless(earlier), timeless(later))
  );
}
