import type { Resumable } from "../../protocol/launch.ts";
import { TIMING } from "../../protocol/limits.ts";
import { projectOf } from "../../system/project.ts";
import type { Ledger } from "../ledger.ts";
import type { Member, Scope } from "../sessions/members.ts";
import { isModel } from "../sessions/members.ts";
import { latestInSeat } from "../sessions/seats.ts";
import { hasMissedResult } from "../tasks/ended-tasks.ts";

/**
 * The agents that had tasks, given or held, when the project was last at work: those whose tasks are open, and those
 * that have had one and were still running when its last task was given or ended. Also each lead that a result waits for.
 */
export function lastTeamOf({ endedTasks }: Ledger, scope: Scope, project: string): Member[] {
  const isHere = ({ machine, session }: Member): boolean =>
    !machine && !session.roaming && projectOf(session) === project;
  const open = [...scope.all()].filter(isHere).flatMap(({ tasks }) => [...tasks]);
  const ended = endedTasks.all
    .filter((task) => task.scope === scope.id)
    .map((task) => ({ ...task, parties: [task.from, task.to].flatMap((id) => scope.byId(id) ?? []) }))
    .filter(({ parties }) => parties.some(isHere));
  const lastAt = [...open, ...ended].reduce((latest, { at }) => Math.max(latest, at), 0);
  const wasThere = ({ leftAt = lastAt }: Member): boolean => leftAt >= lastAt - TIMING.graceMs;
  const members = [
    ...open.flatMap(({ lead, to }) => [lead, to]),
    ...ended.flatMap((task) => task.parties.filter((party) => wasThere(party) || hasMissedResult(party, task))),
  ];
  const agents = [...new Set(members)].filter(
    ({ machine, session }) => !machine && isModel(session) && !session.subagent,
  );
  return [...new Set(agents.map(latestInSeat))];
}

export function resumableOf(member: Member): Resumable {
  const { session, heldTasks, givenTasks, asks } = member;
  const isLead = givenTasks.length > 0;
  const awaitsPerson = [...asks].some(({ to }) => to.isPerson);
  const wasAtWork = heldTasks.some(({ isTakenUp, standing }) => isTakenUp && standing.pause?.level !== "stopped");
  return { session, isLead, isCutOff: wasAtWork && !isLead && !awaitsPerson };
}
