import { originOf, projectBoundId, sameDirectory } from "../../protocol/addresses.ts";
import { IntercomError } from "../../protocol/errors.ts";
import { CHANNELS_FEATURE, type ClientFrames, FEATURES } from "../../protocol/frames.ts";
import { LIMITS } from "../../protocol/limits.ts";
import type { Profile } from "../../protocol/schemas/session.ts";
import { placeOf } from "../../system/project.ts";
import { folded } from "../../util/folded.ts";
import { Caller } from "../caller.ts";
import { type Connection, SessionHeld } from "../connection.ts";
import type { Hub } from "../hub.ts";
import { noteExcuse, reconcileAsks } from "../mail/asks.ts";
import { Outlet } from "../outlet.ts";
import { shareChangedFiles } from "../sessions/changed-files.ts";
import { cancelGrace, readersOf, takeSeat } from "../sessions/departure.ts";
import { inOrder, type Member, type Scope } from "../sessions/members.ts";
import { noteRemovedFolders } from "../sessions/removed-folders.ts";
import { seatOf } from "../sessions/seats.ts";
import { handOver } from "../sessions/succession.ts";
import { noteResumed } from "../tasks/pauses.ts";
import { reportIfWithdrawn } from "./ack.ts";
import { joinChannels } from "./channels.ts";

type Register = ClientFrames["register"];

export function register(hub: Hub, connection: Connection, frame: Register): Caller {
  const scopeId = frame.scopeId?.trim() ?? "";
  const scope = hub.ledger.scopeLike(scopeId) ?? hub.ledger.scope(scopeId);
  const { features = [], observer, instance } = frame;
  const sessionId = askedId(scope, frame) ?? formerId(scope, frame.session) ?? crypto.randomUUID();
  const [special] = hub.addOns.flatMap((addOn) => addOn.outletFor?.(connection, frame, sessionId) ?? []);
  const outlet = special ?? new Outlet(connection, observer ? undefined : sessionId, features, instance);
  const isObserver = outlet.sessionId === undefined;
  const former = scope.byId(sessionId);
  const waitedForIt = former?.grace ? seatOf(former).filter((other) => other !== former) : [];
  const session = { id: sessionId, ...frame.session };
  const member = isObserver ? undefined : admit(hub, scope, outlet, session);
  const caller = new Caller(outlet, scope, member, session);
  scope.audience.outlets.add(outlet);

  const waitingMail = inOrder(member?.incoming.values() ?? []);
  outlet.greet({
    type: "registered",
    sessionId,
    features: [...FEATURES, CHANNELS_FEATURE],
    openAsks: waitingMail.filter(({ ask }) => ask).map(({ key }) => key),
    refused: member && refusedAmong(member, frame.unconfirmed ?? []),
    problems: hub.store.problems(),
    journal: hub.store.id,
    ...hub.build,
  });
  if (!member) return caller;

  hub.events.emit("joined", member);
  if (frame.lacksFolder) member.folder = { removedAt: hub.clock.now() };
  else noteRemovedFolders(hub, [member]);
  scope.audience.announce(sessionId, { type: "session_joined", session: member.shown }, readersOf(member));
  hub.events.emit("sessionChanged", member, true);
  shareChangedFiles(member);
  if (frame.session.extensions) joinChannels(hub, caller, frame.session.extensions);
  reconcileAsks(hub, member, frame.waiting ?? []);
  for (const mail of waitingMail) {
    mail.markNotReceived();
    noteExcuse(hub, mail, undefined);
    if (mail.ask || mail.isUnread) member.backlog.add(mail);
  }
  outlet.taskChanged();
  noteResumed(hub, member);
  // After damage, the client's copy may be the only one.
  const holding = frame.holding?.journal === hub.store.id && !hub.store.isDamaged() ? frame.holding.keys : [];
  for (const key of holding.filter((held) => !member.incoming.has(held))) reportIfWithdrawn(member, key, true);
  takeSeat(hub, member);
  // It may have come back under another name or in another directory.
  for (const other of waitedForIt) if (other.predecessors.includes(member)) handOver(hub, other);
  return caller;
}

/** pi's ids are unique only within a project, so a session from a second project is given one of its own. */
function askedId(scope: Scope, { sessionId, session }: Register): string | undefined {
  if (sessionId === undefined || sessionId !== session.piSessionId) return sessionId;
  const ownId = projectBoundId(sessionId, originOf(session));
  const first = scope.byId(sessionId)?.session;
  const isTaken = first?.piSessionId === sessionId && !sameDirectory(originOf(first), originOf(session));
  return isTaken || scope.byId(ownId) ? ownId : sessionId;
}

/** The oldest clients cannot ask for an id. One that a restart cut off gets its own back, so that it can still answer. */
function formerId(scope: Scope, { name = "", pid, startedAt, cwd }: Profile): string | undefined {
  return [...scope.byName(folded(name))].find(
    ({ grace, session }) =>
      grace?.returning && session.pid === pid && session.startedAt === startedAt && session.cwd === cwd,
  )?.session.id;
}

/** Sends are handled in order, so one that is missing before one that was stored did arrive, and was refused. */
function refusedAmong({ recentSends }: Member, ids: string[]): string[] {
  const lastStored = ids.findLastIndex((id) => recentSends.has(id));
  return ids.filter((id, index) => index < lastStored && !recentSends.has(id));
}

function admit(
  hub: Hub,
  scope: Scope,
  outlet: Outlet,
  { extensions: _, ...session }: Register["session"] & { id: string },
): Member {
  const known = scope.party(session.id);
  if (outlet.instance !== undefined && known?.outlet?.instance === outlet.instance) known.outlet.connection.end();
  else if (known && (known.outlet || known.machine || known === scope.broker || known.isPerson))
    throw new SessionHeld(known.session);
  if (hub.ledger.connectedCount >= LIMITS.liveSessions) {
    throw new IntercomError("E_TOO_MANY_SESSIONS", `${LIMITS.liveSessions} sessions are connected. Close some first.`);
  }

  // Older clients do not say where they are. Where it adds nothing to `cwd`, they are shown as they registered.
  const place = session.projectRoot === undefined ? placeOf(session.cwd) : undefined;
  const saysMoreThanCwd = place?.worktree !== undefined || place?.projectRoot !== session.cwd;
  const member = scope.put({
    ...(saysMoreThanCwd && place),
    ...session,
    contextPct: session.contextPct ?? undefined,
    holdup: session.holdup ?? undefined,
    // Only this user can reach the socket. A Windows pipe gives no such assurance.
    trustedLocal: process.platform !== "win32",
  });
  cancelGrace(member);
  member.leftAt = undefined;
  member.outlet = outlet;
  hub.ledger.saveSession(member);
  return member;
}
