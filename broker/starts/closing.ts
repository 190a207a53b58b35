import { IntercomError } from "../../protocol/errors.ts";
import type { Closed } from "../../protocol/launch.ts";
import { displayName } from "../../protocol/names.ts";
import type { Params } from "../../protocol/requests.ts";
import { projectOf } from "../../system/project.ts";
import type { Caller } from "../caller.ts";
import type { Hub } from "../hub.ts";
import { endAsk } from "../mail/asks.ts";
import type { Member } from "../sessions/members.ts";
import { isReachable } from "../sessions/members.ts";
import { successorOf } from "../sessions/seats.ts";
import { cancelTask } from "../tasks/cancelling.ts";

/** Cancels the tasks of each session that is meant, and of all that it has started, and tells them to end. */
export function close(hub: Hub, caller: Caller, params: Params<"close">): Closed[] {
  const lead = params.asLead ? caller.joined : undefined;
  const closing = new Set(meantBy(caller, lead, params));
  for (const member of closing)
    for (const other of caller.scope.all())
      if (other !== lead && isReachable(other) && starterOf(other) === member) closing.add(other);

  const closed = [...closing].map((member) => ({
    session: member.session,
    pane: member.launch?.pane,
    wasRunning: isReachable(member),
    hasJoined: !member.isStarting,
    cancelled: member.tasks.size,
  }));
  const by = lead ? displayName(lead.session) : "your user";
  for (const member of closing) {
    if (member.session.canClose) member.outlet?.notify({ type: "close" });
    for (const { id } of [...member.asks]) endAsk(hub, member, id, "cancelled");
    for (const task of [...member.tasks])
      cancelTask(hub, task, {
        by,
        tellsLead: task.lead !== lead && !closing.has(task.lead),
        wakesWorker: !closing.has(task.to),
      });
  }
  return closed;
}

function meantBy(caller: Caller, lead: Member | undefined, { to, cwd, project }: Params<"close">): Member[] {
  if (to === undefined && cwd === undefined) {
    const isMeant = (member: Member): boolean =>
      lead
        ? starterOf(member) === lead
        : !!member.launch && [member.launch.project, projectOf(member.session)].includes(project);
    return [...caller.scope.all()].filter(
      (member) => isReachable(member) && member !== caller.member && isMeant(member),
    );
  }
  const member = caller.find({ to, cwd });
  const name = displayName(member.session);
  if (lead && starterOf(member) !== lead)
    throw new IntercomError("E_NOT_ALLOWED", `You did not start ${name}, so only your user can close it.`);
  if (member.machine || (member.outlet && !member.session.canClose)) {
    const text = `${name} cannot be closed from here. Only a current pi on this machine can. End it in its own terminal.`;
    throw new IntercomError("E_UNSUPPORTED", text);
  }
  return [member];
}

function starterOf({ launch, scope }: Member): Member | undefined {
  const starter = scope.byId(launch?.by ?? "");
  return starter && successorOf(starter);
}
