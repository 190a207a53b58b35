// A task is paused while its worker cannot make progress on it. That follows from the worker's state, so all that is stored
// is what the lead has been told.

import { DAY_MS, TIMING } from "../../protocol/limits.ts";
import { describeStuck } from "../../protocol/outlook.ts";
import type { State } from "../../protocol/state.ts";
import { isAtLimit, isPersonNeeded, predicateOf } from "../../protocol/state.ts";
import type { Hub } from "../hub.ts";
import type { Pause } from "../journal/records.ts";
import { PAUSE_LEVELS } from "../journal/records.ts";
import type { Change } from "../ledger.ts";
import type { LiveMail, Member } from "../sessions/members.ts";
import { inOrder, isDeserted, isReachable } from "../sessions/members.ts";
import type { Judgement } from "../waits/rule.ts";
import { describeTasks, endTasks, postTaskNotice } from "./endings.ts";
import { canPause } from "./lists.ts";

/** Sessions that hold each other's tasks, and keep failing, would wake each other for ever with the news. */
const MOST_WAKES = { count: 5, withinMs: 3_600_000 };
const ADVICE = {
  stopped: "It goes on with that session's next run.",
  limit: "It will go on by itself, and you will be told how it ends.",
  "needs-lead": "It will not go on by itself, but does with that session's next run, which your mail can start.",
};

/** What a lead is to be told. */
interface News {
  level: Pause["level"];
  reason: string;
  /** The worker itself is well, and what it waits for is not. */
  isBehindOthers?: boolean;
}

/** The first row that fits. Undefined if the lead is to hear nothing. */
function newsOf(task: LiveMail, judgement: Judgement): News | undefined {
  const { to: worker, isTakenUp } = task;
  const { state } = judgement.sightOf(worker);
  if (!state || state.kind === "working" || state.kind === "waiting" || state.kind === "suspended") return undefined;
  const own = (level: News["level"]): News => ({ level, reason: `it ${predicateOf(state)}` });
  if (isAtLimit(state)) return own("limit");
  const stuck = judgement.whyStuck({ member: worker, mail: task }, undefined);
  if (!stuck || "excuse" in stuck) return undefined;

  if (state.kind === "away")
    return isDeserted(task) ? { level: "needs-lead", reason: describeAbsence(task) } : undefined;
  if (state.kind === "failed" || state.kind === "stranded" || (state.kind === "unwakeable" && state.error))
    return own("needs-lead");
  // The sender of a task that is not being read was told why as it sent it.
  if (!isTakenUp) return undefined;
  if (state.kind === "stopped") {
    const who = !state.leadId
      ? "its person has"
      : state.leadId === task.lead.session.id
        ? "you have"
        : "another lead has";
    return { level: "stopped", reason: `${who} stopped it` };
  }
  if (isUpToPerson(stuck.state)) return undefined;
  const awaitsNothing = stuck.path.length === 1 && stuck.state.kind !== "waiting" && stuck.state.kind !== "held-up";
  if (awaitsNothing) return { level: "needs-lead", reason: "its run was cut short, as by a restart" };
  return { level: "needs-lead", reason: describeStuck(stuck, task.lead.session.id), isBehindOthers: true };
}

function isUpToPerson(state: State): boolean {
  return state.kind === "stopped" || isPersonNeeded(state);
}

function describeAbsence({ to: { machine }, isTakenUp }: LiveMail): string {
  const what = machine?.isLost ? `it is out of reach (${machine.fault})` : "it has left";
  return isTakenUp ? what : `${what}. What it has not read still waits for it`;
}

/** Whether the lead has already been told as much. A failure after that is a new one. */
function wasTold({ standing: { pause }, to: { state } }: LiveMail, { level }: News): boolean {
  if (!pause || PAUSE_LEVELS.indexOf(level) > PAUSE_LEVELS.indexOf(pause.level)) return false;
  // It was told that the worker would go on by itself, and a stop has called that off.
  if (pause.level === "limit" && level === "stopped") return false;
  return !(state?.kind === "failed" && state.cause !== "no-model" && state.since > pause.at);
}

/**
 * Tells leads of their tasks that have paused, each once. True if it has told any, which changes what can make progress.
 * Throws `E_STORAGE`.
 */
export function tellOfPauses(hub: Hub, judgement: Judgement): boolean {
  const groups = new Map<string, { tasks: LiveMail[]; news: News }>();
  for (const member of hub.ledger.members()) {
    for (const task of member.tasks) {
      const news = task.to === member && isWatched(task) && newsOf(task, judgement);
      if (!news || wasTold(task, news)) continue;
      const key = JSON.stringify([member.scope.id, member.session.id, task.from.session.id, news]);
      const group = groups.get(key) ?? { tasks: [], news };
      groups.set(key, group);
      group.tasks.push(task);
    }
  }
  // A helper's lead hears first, and may well see to it without troubling its own.
  const direct = [...groups.values()].filter(({ news }) => !news.isBehindOthers);
  const deepest = [...groups.values()].toSorted((a, b) => positionOf(b.tasks) - positionOf(a.tasks)).slice(0, 1);
  for (const { tasks, news } of direct.length > 0 ? direct : deepest) tell(hub, inOrder(tasks), news);
  return groups.size > 0;
}

function positionOf([task]: LiveMail[]): number {
  return task?.position ?? 0;
}

/**
 * A lead on another machine is told of a pause by its own broker. The worker of a task that cannot pause ends it itself,
 * unless it has gone.
 */
function isWatched(task: LiveMail): boolean {
  return canPause(task) ? !task.lead.machine : !isReachable(task.to);
}

function tell(hub: Hub, tasks: LiveMail[], { level, reason, isBehindOthers }: News): void {
  const latest = tasks.at(-1);
  if (!latest) return;
  const worker = latest.to;
  if (!canPause(latest)) {
    endTasks(hub, tasks, worker, { outcome: "failed", reason });
    return;
  }
  const [subject, them] = tasks.length === 1 ? ["is", "it"] : ["are", "them"];
  const standing = `${subject} ${isBehindOthers ? "still open, but stuck" : "paused, not ended"}: ${reason}.`;
  const line = `${describeTasks(hub, tasks)} ${standing} ${ADVICE[level]} Cancel ${them} before you give the work to another.`;
  // What a model said before its own person stopped it is not passed on.
  const isSinceTask = level !== "stopped" && (worker.lastWords?.at ?? 0) >= (tasks[0]?.at ?? 0) && latest.isTakenUp;
  const lastWords = (isSinceTask && worker.lastWords?.text) || undefined;
  // The worker's clock may be ahead, and this same failure must never pass for a later one.
  const pause = { at: Math.max(hub.clock.now(), worker.state?.since ?? 0), level };
  const changes = tasks.map((task): [LiveMail, Change] => [task, { pause }]);
  const toldAt = (latest.pausesToldAt ?? []).filter((at) => at > pause.at - MOST_WAKES.withinMs);
  const mayBeLoop = toldAt.length >= MOST_WAKES.count && latest.lead.heldTasks.length > 0;
  const noWake = level === "stopped" || mayBeLoop || undefined;
  const paused = { tasks: tasks.map(({ id }) => id), lastWords };
  postTaskNotice(hub, { latest, worker, line, lastWords, changes }, { paused, noWake });
  latest.pausesToldAt = [...toldAt, pause.at].slice(-MOST_WAKES.count);
}

/** Call when a session's state has changed. A mere try after a usage limit is not yet the end of the pause. */
export function noteResumed(hub: Hub, worker: Member): void {
  const { state } = worker;
  if (state?.kind !== "waiting" && (state?.kind !== "working" || state.isBetweenTurns)) return;
  const isAtWork = state.kind === "waiting" || state.tool !== undefined;
  for (const task of worker.tasks) {
    const { pause } = task.standing;
    if (task.to !== worker || !pause || (!isAtWork && pause.level === "limit")) continue;
    hub.ledger.update(task, { pause: null });
    withdrawOldNews(hub, task.lead);
  }
}

/** A lead that has been away need not be woken for a pause that is over. */
function withdrawOldNews({ ledger, store }: Hub, lead: Member): void {
  const isPaused = (id: string): boolean => lead.givenTasks.some((task) => task.id === id && task.standing.pause);
  for (const mail of lead.outlet ? [] : lead.incoming.values()) {
    const paused = mail.from === lead.scope.broker && !mail.isTakenUp && store.read(mail.place)?.message.paused;
    if (paused && !paused.tasks.some(isPaused)) ledger.update(mail, { state: "cancelled" });
  }
}

/** Ends a task that has been paused for too long. */
export function expireIfPaused(hub: Hub, task: LiveMail): void {
  const { standing, isOpenTask, from, to } = task;
  if (!isOpenTask || !standing.pause || hub.clock.now() - standing.pause.at <= TIMING.pausedTaskMs) return;
  try {
    const reason = `it had been paused for ${TIMING.pausedTaskMs / DAY_MS} days, and has expired`;
    endTasks(hub, [task], to, { outcome: "failed", reason }, { storedAs: "expired" });
    void to.machine?.withdraw(from, to, task.id);
  } catch {
    // The disk is full. A later sweep tries again.
  }
}
