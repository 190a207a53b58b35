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
import { nextInTerminal } from "../sessions/recipients.ts";
import { successorOf } from "../sessions/seats.ts";
import { cancelTask } from "../tasks/cancelling.ts";

/** Cancels the tasks of each session that is meant, and of all that it has started, and tells them to end. */
export function close(hub: Hub, caller: Caller, params: Params<"close">): Closed[] {
  const lead = params.asLead ? caller.joined : undefined;
  const named = params.to === undefined && params.cwd === undefined ? undefined : caller.find(params);
  if (named) checkClosable(named, lead);
  const isMeant = (member: Member): boolean => {
    const { launch, session } = member;
    const top = named ?? lead;
    return top
      ? startersOf(member).includes(top)
      : !!launch && [launch.project, projectOf(session)].includes(params.project);
  };
  const others = [...caller.scope.all()].filter(
    (member) => isReachable(member) && member !== caller.member && isMeant(member),
  );
  const closing = new Set([...(named ? [named] : []), ...others]);

  const closed = [...closing].map((member) => ({
    session: member.session,
    pane: member.launch?.pane,
    wasRunning: isReachable(member),
    hasJoined: !member.isStarting,
    cancelled: member.tasks.size,
    given: member.givenTasks.length,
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

function checkClosable(member: Member, lead: Member | undefined): void {
  const name = displayName(member.session);
  if (lead && !startersOf(member).includes(lead))
    throw new IntercomError("E_NOT_ALLOWED", `You did not start ${name}, so only your user can close it.`);
  if (member.machine || (member.outlet && !member.session.canClose)) {
    const text = `${name} cannot be closed from here. Only a current pi on this machine can. End it in its own terminal.`;
    throw new IntercomError("E_UNSUPPORTED", text);
  }
}

/** Who started it, who started that one, and so on, running or not. A starter's terminal or seat may have passed to another session. */
export function startersOf(member: Member): Member[] {
  const chain = new Set([member]);
  for (const { launch, scope } of chain) {
    const starter = scope.byId(launch?.by ?? "");
    if (starter) chain.add(nextInTerminal(starter) ?? successorOf(starter));
  }
  return [...chain].slice(1);
}
