// A shift is a stretch of a project's work. It begins with a task, and ends when nothing there can make progress any more.
// The person is called at its end, and when all that is left of it waits for a usage limit.

import { TIMING } from "../../protocol/limits.ts";
import type { Call } from "../../protocol/person.ts";
import { hasFinished, isAtLimit } from "../../protocol/state.ts";
import { projectOf } from "../../system/project.ts";
import type { Hub } from "../hub.ts";
import type { ShiftRecord, TaskRecord } from "../journal/records.ts";
import type { LiveMail, Member, Scope } from "../sessions/members.ts";
import { isModel } from "../sessions/members.ts";
import { successorOf } from "../sessions/seats.ts";
import { Judgement } from "../waits/rule.ts";
import type { Origin } from "./calls.ts";
import { idleCall, pausedCall, troubleIn } from "./standstill.ts";

/** A note that comes this shortly before the team has finished is its last word, and has been the call. */
const LAST_NOTE_MS = 60_000;

interface Shift {
  record: ShiftRecord;
  /** Since when nothing has been able to make progress. */
  stillSince?: number | undefined;
  /** It stands still for a reason that the person has been told, and will go on. */
  isOnHold?: boolean;
  /** When the person was last called for a note, unless a task has been worked on since. */
  noteAt?: number | undefined;
}

/** The project that a task is worked on for, and the session there that gave it or the task above it. */
interface Source {
  project: string;
  lead: Member;
}

export class Shifts {
  private readonly open = new Map<string, Shift>();
  private readonly sources = new WeakMap<LiveMail, Source>();

  constructor(
    private readonly hub: Pick<Hub, "events" | "ledger" | "store" | "clock">,
    private readonly call: (call: Call, origin: Origin) => void,
  ) {
    hub.events
      .on("otherRecord", (record) => record.type === "shift" && this.apply(record))
      .on("compacting", (records) => records.push(...[...this.open.values()].map(({ record }) => record)))
      .on("mailPosted", (mail) => mail.isOpenTask && this.noteWork(mail));
  }

  /** Whether a call may be about to come, although every session has been closed. */
  get isBusy(): boolean {
    return [...this.open.values()].some(({ isOnHold }) => !isOnHold);
  }

  noteSent(scope: Scope, project: string): void {
    const shift = this.open.get(keyOf(scope.id, project));
    if (shift) shift.noteAt = this.hub.clock.now();
  }

  /** Lowers the `validUntil` of `judged` to when it must be called again. */
  review(judged: Judgement): void {
    const tasks = new Map<string, LiveMail[]>();
    for (const worker of this.hub.ledger.members()) {
      const isInRun = worker.tasks.size > 0 && hasRun(worker);
      for (const task of worker.tasks) {
        if (task.to !== worker) continue;
        if (isInRun) this.noteWork(task);
        const key = keyOf(worker.scope.id, this.sourceOf(task).project);
        tasks.get(key)?.push(task) ?? tasks.set(key, [task]);
      }
    }
    const judgement = new Judgement(judged.now, "pause");
    for (const [key, shift] of this.open) this.reviewShift(shift, tasks.get(key) ?? [], judgement);
    judged.hasCome(judgement.validUntil);
  }

  private reviewShift(shift: Shift, tasks: LiveMail[], judgement: Judgement): void {
    const { record } = shift;
    const scope = this.hub.ledger.scope(record.scope);
    const stillLimited = record.limited.filter((id) => !hasGotThrough(scope.byId(id)));
    if (stillLimited.length < record.limited.length) this.save({ ...record, limited: stillLimited });

    const isHere = ({ machine, session }: Member): boolean => !machine && projectOf(session) === record.project;
    const makesProgress = (task: LiveMail): boolean => !judgement.whyStuck({ member: task.to, mail: task }, undefined);
    const members = (): Member[] => [...new Set([...scope.all()].filter(isHere).concat(tasks.map(({ to }) => to)))];
    shift.isOnHold = false;
    if (tasks.some(makesProgress) || members().some((member) => isAtWork(member, judgement))) {
      shift.stillSince = undefined;
      return;
    }
    shift.stillSince ??= judgement.now;
    if (judgement.hasCome(shift.stillSince + TIMING.standstillMs)) this.standsStill(shift, scope, tasks);
  }

  /** The first row that fits. */
  private standsStill(shift: Shift, scope: Scope, tasks: LiveMail[]): void {
    const { record, noteAt = Number.NEGATIVE_INFINITY, stillSince = 0 } = shift;
    const first = scope.byId(record.leadId);
    const lead = first && successorOf(first);
    const standstill = { project: record.project, lead, tasks, ended: this.endedIn(record, scope) };
    const origin = { scope, nearest: lead };
    const team = new Set([...(lead ? [lead] : []), ...tasks.map(({ to }) => to)]);
    const limited = [...team].filter(({ state }) => isAtLimit(state));
    const needsPerson = [...scope.all()].some((member) =>
      member.needs?.open.some(
        ({ isAwaited, project }) =>
          isAwaited && (project === record.project || (team.has(member) && !member.session.roaming)),
      ),
    );
    shift.isOnHold = needsPerson || limited.length > 0;
    if (needsPerson) return;
    if (limited.length > 0) {
      const ids = limited.map(({ session }) => session.id);
      if (ids.every((id) => record.limited.includes(id))) return;
      this.save({ ...record, limited: ids });
      this.call(pausedCall(standstill, limited), origin);
      return;
    }
    this.save({ ...record, isOver: true });
    if (stillSince - noteAt > LAST_NOTE_MS || troubleIn(standstill)) this.call(idleCall(standstill), origin);
  }

  private endedIn({ project, since, leadId }: ShiftRecord, scope: Scope): TaskRecord[] {
    const isOurs = (id: string): boolean => {
      const member = scope.byId(id);
      return id === leadId || (!!member && !member.session.roaming && projectOf(member.session) === project);
    };
    return this.hub.ledger.endedTasks.all.filter(
      (task) => task.scope === scope.id && task.at >= since && isOurs(task.from),
    );
  }

  /** The machine of a far lead keeps that one's shift. */
  private noteWork(task: LiveMail): void {
    const { project, lead } = this.sourceOf(task);
    if (lead.machine) return;
    const shift = this.open.get(keyOf(lead.scope.id, project));
    if (shift) shift.noteAt = undefined;
    else {
      const [scope, leadId, since] = [lead.scope.id, lead.session.id, this.hub.clock.now()];
      this.save({ type: "shift", scope, project, since, leadId, limited: [] });
    }
  }

  private sourceOf(task: LiveMail): Source {
    const known = this.sources.get(task);
    if (known) return known;
    const { lead, to, position } = task;
    const above = [...lead.tasks].find((other) => other.to === lead && other.position < position);
    // The command's directory is only where it happened to be run.
    const { session } = lead.session.roaming && !to.machine ? to : lead;
    const project = lead.machine ? `${lead.machine.name}:` : projectOf(session);
    const source = above ? this.sourceOf(above) : { project, lead };
    this.sources.set(task, source);
    return source;
  }

  private save(record: ShiftRecord): void {
    this.hub.store.defer(record);
    this.apply(record);
  }

  private apply(record: ShiftRecord): void {
    const key = keyOf(record.scope, record.project);
    if (record.isOver) this.open.delete(key);
    else this.open.set(key, Object.assign(this.open.get(key) ?? {}, { record }));
  }
}

function keyOf(scope: string, project: string): string {
  return `${scope}\n${project}`;
}

function hasRun({ state }: Member): boolean {
  return state?.kind === "working" && !state.isBetweenTurns;
}

/** A mere try is not yet the end of a usage limit. */
function hasGotThrough(member: Member | undefined): boolean {
  const state = member?.state;
  return !state || hasFinished(state) || state.kind === "waiting" || (state.kind === "working" && !!state.tool);
}

/** Whether it has anything to do, beside its tasks, and can make progress on that. */
function isAtWork(member: Member, judgement: Judgement): boolean {
  if (!isModel(member.session)) return false;
  const { state, hasMailOnItsWay } = judgement.sightOf(member);
  if (!state || state.kind === "unwakeable" || (hasFinished(state) && !hasMailOnItsWay)) return false;
  return !judgement.whyStuck({ member }, undefined);
}
