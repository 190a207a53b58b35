// Which session a start means, and whether it may be opened.

import { basename } from "node:path";
import type { Address } from "../../protocol/addresses.ts";
import { errnoOf, IntercomError } from "../../protocol/errors.ts";
import type { StartPlan } from "../../protocol/launch.ts";
import { LIMITS } from "../../protocol/limits.ts";
import { displayName, machineSuffixOf } from "../../protocol/names.ts";
import type { Session } from "../../protocol/schemas/session.ts";
import { isAlive, mayStillRun } from "../../system/processes.ts";
import { placeOf, projectOf, sameProject } from "../../system/project.ts";
import { folded } from "../../util/folded.ts";
import { oneLine, shellQuoted } from "../../util/text.ts";
import type { Member } from "../sessions/members.ts";
import { isModel, isReachable } from "../sessions/members.ts";
import { nextInTerminal, recipientOf } from "../sessions/recipients.ts";
import { latestInSeat } from "../sessions/seats.ts";

/** The first row that fits. Throws for a closed session that must not be opened. */
export function planFor(starter: Member, address: Address, now: number): StartPlan {
  const found = meantBy(starter, address);
  if (found && (found.machine || (isReachable(found) && !hasDiedUnseen(found, starter))))
    return { step: "none", session: found.shown };
  // A directory alone, or the name of a script that has ended, asks for no particular conversation.
  if (!found || !address.to || !isModel(found.session))
    return { step: "new", session: standInFor(starter, address, now) };
  const { session } = found;
  const twin = starter.scope.connected.find(
    (other) => session.sessionFile && other.session.sessionFile === session.sessionFile,
  );
  if (twin) return { step: "none", session: twin.shown };
  checkResumable(found);
  return { step: "resume", session };
}

/** A worker's name is the project's own, so a stranger in another project that has it too is not meant. */
function meantBy(starter: Member, address: Address): Member | undefined {
  const namesakes = [...starter.scope.byName(folded(address.to?.trim()) ?? "")];
  const isStranger = ({ machine, session }: Member): boolean =>
    !machine && !sameProject(session, starter.session) && !starter.book.knows(session.id);
  if (address.cwd === undefined && namesakes.length > 0 && namesakes.every(isStranger)) return undefined;
  try {
    const { to } = recipientOf(starter, address);
    return isReachable(to) || to.session.id === address.to ? to : latestInSeat(to);
  } catch (error) {
    if (errnoOf(error) !== "E_TARGET_NOT_FOUND" || machineSuffixOf(address.to ?? "")) throw error;
    return undefined;
  }
}

/** A new broker expects everyone back, also after a power cut. A process that it cannot see, as in another container, is no evidence. */
function hasDiedUnseen({ grace, isStarting, session: { pid, startedAt } }: Member, starter: Member): boolean {
  return !!grace && !isStarting && isAlive(starter.session.pid) && !mayStillRun({ pid, since: startedAt });
}

function checkResumable(member: Member): void {
  const { session, leftAt = 0 } = member;
  const { resumeCommand, piSessionId, pid, cwd, startedAt, subagent } = session;
  const name = displayName(session);
  if (subagent) throw new IntercomError("E_UNSUPPORTED", `${name} was a subagent. Start a worker under another name.`);
  if (resumeCommand || (!piSessionId && pid !== 0)) {
    const way = resumeCommand
      ? `To open it again, run: cd ${shellQuoted(cwd)} && ${resumeCommand}`
      : "Open it again in its own program.";
    throw new IntercomError(
      "E_UNSUPPORTED",
      oneLine(`${name} is not a pi session, and only those can be started. ${way}`),
    );
  }
  const hasMovedOn = nextInTerminal(member) || member.scope.connected.some((other) => other.session.pid === pid);
  if (hasMovedOn || !mayStillRun({ pid, since: Math.min(startedAt, leftAt) })) return;
  const text = `${name} is not connected, but its process ${pid} still runs, so it was not started a second time. See to it in its own terminal, or end that process.`;
  throw new IntercomError("E_TARGET_UNABLE", text);
}

/** It holds the new session's mail until that has joined, and takes its seat. */
function standInFor(starter: Member, { to, cwd = starter.session.cwd }: Address, now: number): Session {
  const name = oneLine(to ?? unusedName(starter, basename(cwd) || "pi"), LIMITS.labelChars);
  const times = { startedAt: now, lastActivity: now };
  return {
    id: crypto.randomUUID(),
    name,
    cwd,
    ...placeOf(cwd),
    model: "",
    pid: 0,
    ...times,
    isAgent: true,
    knowsPauses: true,
    isResting: false,
  };
}

function unusedName({ scope }: Member, wanted: string): string {
  const isUsed = (name: string): boolean => [...scope.byName(folded(name))].some(isReachable);
  let name = wanted;
  for (let number = 2; isUsed(name); number++) name = `${wanted}-${number}`;
  return name;
}

/** A session counts both where it runs and where the first of its starters does, so that no chain of starts gets around the limit. */
export function checkRoom(starter: Member, wanted: Session, most: number): void {
  const started = [...starter.scope.all()].filter((member) => member.launch?.by !== undefined && isReachable(member));
  for (const project of new Set([homeOf(starter), projectOf(wanted)])) {
    const there = started.filter(
      ({ launch, session }) => launch?.project === project || projectOf(session) === project,
    );
    if (there.length < most) continue;
    const names = there.map(({ session }) => displayName(session)).join(", ");
    const text = `${there.length} started sessions are running in this project${names && ` (${names})`}, and the limit is ${most}. Give the work to one of them, or close one. Only your user can raise "maxStarted".`;
    throw new IntercomError("E_TOO_MANY_SESSIONS", oneLine(text, 1000));
  }
}

export function homeOf({ launch, session }: Member): string {
  return launch?.project ?? projectOf(session);
}
