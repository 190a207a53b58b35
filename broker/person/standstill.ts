// What the person is told of a team that stands still. A stuck team must never sound like a finished one.

import { labelOf } from "../../protocol/names.ts";
import type { Call } from "../../protocol/person.ts";
import { hasFinished, isAtLimit, isHalted, PERSON, predicateOf } from "../../protocol/state.ts";
import { count } from "../../util/text.ts";
import type { TaskRecord } from "../journal/records.ts";
import type { LiveMail, Member } from "../sessions/members.ts";

export interface Standstill {
  project: string;
  lead: Member | undefined;
  /** The tasks that are still open, and those that have ended in this shift. */
  tasks: LiveMail[];
  ended: TaskRecord[];
}

/** A sentence on the first thing that has gone wrong. Undefined if the team has simply finished. */
export function troubleIn({ lead, tasks, ended }: Standstill): string | undefined {
  const state = lead?.session.isAgent ? lead.state : undefined;
  if (lead && state?.kind === "away" && lead.unreadCount > 0)
    return `${labelOf(lead.session)} has exited, and has unread mail.`;
  if (lead && state && !hasFinished(state) && state.kind !== "away" && state.kind !== "waiting")
    return describeMember(lead);
  const workers = tasks.map(({ to }) => to);
  const worker = workers.find(isBroken) ?? workers[0];
  if (worker) return describeMember(worker);
  const lost = ended.filter(({ outcome }) => outcome === "failed" || outcome === "expired").length;
  return lost > 0 ? `${count(lost, "task")} failed or expired.` : undefined;
}

export function idleCall(standstill: Standstill): Call {
  const { project, lead, tasks, ended } = standstill;
  const done = ended.filter(({ outcome }) => outcome === "done").length;
  const [trouble, words] = [troubleIn(standstill), lead?.lastWords?.text];
  // "0 stuck" would deny the title when it is the lead that is stuck.
  const stuck = trouble && tasks.length === 0 ? "" : `, ${tasks.length} stuck`;
  const text = [`${count(done, "task")} done${stuck}.`, trouble, lead && words && `${labelOf(lead.session)}: ${words}`];
  const title = trouble ? "the team is stuck" : "the team has finished";
  return { event: "team-idle", title, text: text.filter(Boolean).join(" "), project, done, stuck: tasks.length };
}

export function pausedCall({ project, lead, tasks }: Standstill, limited: Member[]): Call {
  const untilOf = ({ state }: Member): number =>
    (state && "until" in state ? state.until : undefined) ?? Number.POSITIVE_INFINITY;
  const inOrder = limited.toSorted((a, b) => untilOf(a) - untilOf(b));
  const until = inOrder.map(untilOf).find(Number.isFinite);
  const broken = [...new Set([...(lead?.session.isAgent ? [lead] : []), ...tasks.map(({ to }) => to)])].filter(
    isBroken,
  );
  const text = [
    ...(broken.length > 0 ? broken.map(describeMember) : ["It goes on by itself."]),
    ...inOrder.map(describeMember),
  ];
  const title = broken.length > 0 ? "the team is paused, and part of it is stuck" : "the team is paused";
  return { event: "paused", title, text: text.join(" "), project, until };
}

/** The end of a usage limit will not set it going. */
function isBroken({ state }: Member): boolean {
  return state?.kind === "away" || (isHalted(state) && !isAtLimit(state));
}

function describeMember({ session, state }: Member): string {
  return `${labelOf(session)} ${state ? predicateOf(state, PERSON) : "has not finished"}.`;
}
