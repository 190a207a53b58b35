import type { Client } from "../client/client.ts";
import { answersFor } from "../protocol/addresses.ts";
import { errnoOf } from "../protocol/errors.ts";
import { TIMING } from "../protocol/limits.ts";
import { mailKey } from "../protocol/messages.ts";
import { displayName } from "../protocol/names.ts";
import { type Session, type SessionRef, type TaskEnding, TaskOutcome } from "../protocol/schemas.ts";
import type { Harness, RunEnding } from "./harness.ts";
import type { Inbox } from "./mail/inbox.ts";
import type { Mail, Role } from "./mail/mail.ts";

type Verdict = Pick<TaskEnding, "outcome" | "reason">;

interface Task {
  id: string;
  lead: SessionRef | Session;
  /** What the model has sent for it: the recipient's id, by the message's. Some of these are tasks or asks. */
  sent: Map<string, string>;
  /** The present run has read it, or has heard from a session that works on it. */
  isInRun: boolean;
  isUsersRun: boolean;
  followsWork: boolean;
  /** The last thing that happened for it. A helper's result counts as work, since its lead has yet to hear of it. */
  latest?: "work" | "report";
  lastWords?: string;
  /** How its latest run ended. */
  verdict?: Verdict | undefined;
}

export interface HeldTasksOptions {
  client: Client;
  harness: Pick<Harness, "isIdle" | "failure">;
  inbox: Inbox<Mail>;
  /** Whether the answer to this ask of the model's is still expected. */
  awaitsAnswer(messageId: string): boolean;
  wakes(): number;
}

/** The first row that fits says how a task ends. */
function verdictOn({ latest, isUsersRun }: Task, ending: RunEnding, failure = "its run failed"): Verdict {
  if (ending === "finished" && latest === "report") return { outcome: "reported", reason: "it has reported" };
  if (ending === "failed") return { outcome: "failed", reason: failure };
  if (ending !== "finished") return { outcome: "stopped", reason: "its user stopped it" };
  if (isUsersRun)
    return { outcome: "stopped", reason: "its user started that run or took it over, and it sent no report" };
  if (latest === "work") return { outcome: "unreported", reason: "it finished without a report" };
  return { outcome: "unworked", reason: "it finished without doing any work" };
}

/** The tasks that the model has read. Follows what its runs do for each, and tells the broker how each ends. */
export class HeldTasks {
  /** By key. */
  private readonly held = new Map<string, Task>();
  /** Those whose ending is on its way to the broker. */
  private readonly ending = new Set<string>();
  /** The ids of sessions that hold no task here, but would take the next message for a report. */
  private readonly owedReport = new Set<string>();
  /** The ids of the sessions that the model has given tasks. */
  private readonly workers = new Set<string>();
  private isUsersRun = false;
  /** Until mail has started a run here, one that is under way may have read its task before a reload. */
  private hasStartedRun = false;
  /** In this step, the model has called the intercom, and has perhaps gone on to call another tool. */
  private step: "called" | "calledThenWorked" | undefined;

  constructor(private readonly options: HeldTasksOptions) {}

  /** The sessions to which a message is a report, and so no task. A subagent works for its supervisor. */
  get leads(): string[] {
    const supervisor = this.options.client.profile.subagent?.supervisorId ?? [];
    return [...new Set([...this.held.values()].map(({ lead }) => lead.id).concat([...this.owedReport], supervisor))];
  }

  hear(batch: Mail[], role: Role): void {
    this.hasStartedRun ||= role === "starts";
    if (role === "starts" || role === "prolongs") this.isUsersRun = false;
    for (const mail of batch.filter(({ message }) => !message.noWake)) {
      for (const task of this.held.values()) if (isFromHelper(mail, task)) this.hearHelper(task, mail);
      if (mail.message.task) this.held.set(mail.key, this.taskOf(mail.message.id, mail.from));
      else if (this.mayBeUnmarkedTask(mail)) this.owedReport.add(mail.from.id);
    }
  }

  nextStep(): void {
    this.step = undefined;
  }

  /** For a harness that runs the tools of one step side by side. Call in the order in which the model wrote them. */
  calledIntercom(): void {
    this.step = "called";
  }

  userSpoke(): void {
    this.isUsersRun = true;
    for (const task of this.inRun) task.isUsersRun = true;
  }

  worked(): void {
    if (this.step) this.step = "calledThenWorked";
    // A worker that has given one lead its result, and goes on, is working for the lead that has had none.
    const unreported = this.inRun.filter(({ latest }) => latest !== "report");
    const isSettled = ({ lead, latest, followsWork }: Task): boolean =>
      latest === "report" && followsWork && unreported.some((other) => other.lead.id !== lead.id);
    for (const task of this.inRun.filter((each) => !isSettled(each))) {
      Object.assign(task, { latest: "work", followsWork: true });
    }
  }

  said(text: string): void {
    for (const task of this.inRun) task.lastWords = text;
  }

  sent(to: Session, messageId: string): void {
    this.owedReport.delete(to.id);
    if (this.options.client.givenTasks.some(({ id }) => id === messageId)) this.workers.add(to.id);
    for (const task of this.held.values()) {
      const { lead } = task;
      const isToLead = lead.id === to.id || ("pid" in lead && answersFor(lead, to));
      if (isToLead && this.step !== "calledThenWorked") task.latest = "report";
      if (task.isInRun) task.sent.set(messageId, to.id);
    }
  }

  /** Call once the inbox has taken back what the run did not read. */
  runEnded(reported: RunEnding): void {
    const { harness, inbox } = this.options;
    const failure = harness.failure();
    const ending = reported === "none" && failure ? "failed" : reported;
    for (const [key, task] of this.held) {
      if (inbox.has(key) || harness.isIdle() === undefined) this.held.delete(key);
      else if (ending === "failed" || ending === "aborted") {
        // Such a session waits for no helper, and will not get back to the tasks of its earlier runs either.
        task.sent.clear();
        task.verdict = verdictOn(task, ending, failure);
      } else if (task.isInRun && (ending === "finished" || !task.verdict)) task.verdict = verdictOn(task, ending);
      task.isInRun = false;
    }
    this.isUsersRun = false;
    this.nextStep();
    this.review();
  }

  /** Call whenever the broker's list of tasks, the inbox or the harness's state may have changed. */
  review(): void {
    const { harness, inbox } = this.options;
    const isIdle = harness.isIdle();
    this.adopt(!isIdle && !this.hasStartedRun);
    if (isIdle === undefined) return;
    const failure = isIdle && !inbox.willWake ? harness.failure() : undefined;
    if (failure) this.failUnstarted(failure);
    const isOver = (task: Task): boolean => !task.isInRun && !this.awaitsHelp(task);
    this.end([...this.held].filter(([, task]) => isOver(task)));
  }

  private get inRun(): Task[] {
    return [...this.held.values()].filter(({ isInRun }) => isInRun);
  }

  private taskOf(id: string, lead: Task["lead"]): Task {
    return { id, lead, sent: new Map(), isInRun: true, isUsersRun: this.isUsersRun, followsWork: false };
  }

  /** A lead on an older release gives out work like any other, but nothing marks that as a task. */
  private mayBeUnmarkedTask({ from, message }: Mail): boolean {
    const isOlderAgent = from.isAgent === true && from.isResting === undefined;
    return isOlderAgent && !this.workers.has(from.id) && !message.expectsReply && !message.replyTo;
  }

  /** A quiet notice starts no run, so nothing else would pass its reason on. */
  private stoppedHelperOf(task: Task): Verdict | undefined {
    const notice = this.options.inbox.ahead.find(
      (mail) => mail.ending?.outcome === "stopped" && isFromHelper(mail, task),
    );
    if (!notice?.ending || task.verdict?.outcome !== "unworked") return undefined;
    return {
      outcome: "stopped",
      reason: `it passed the work on to ${displayName(notice.from)}, and ${notice.ending.reason}`,
    };
  }

  private hearHelper(task: Task, { message, ending, answers }: Mail): void {
    if (!task.isInRun) Object.assign(task, { isInRun: true, isUsersRun: this.isUsersRun, verdict: undefined });
    const isResult = ending !== undefined || (!message.hops && !message.expectsReply && !answers);
    if (!isResult) return;
    task.latest = "work";
    task.followsWork ||= !message.hops;
  }

  /** It only ever waits for what was sent after it was read, so tasks cannot wait for each other in a circle. */
  private awaitsHelp(task: Task): boolean {
    const { client, inbox, awaitsAnswer } = this.options;
    return (
      client.givenTasks.some(({ id }) => task.sent.has(id)) ||
      [...task.sent.keys()].some(awaitsAnswer) ||
      inbox.ahead.some((mail) => mail.wakes && isFromHelper(mail, task))
    );
  }

  /** Takes on the tasks that this session read before a reload or a restart. What it did for them is not known. */
  private adopt(isInRun: boolean): void {
    const { client, inbox } = this.options;
    for (const [index, { id, from, to, isRead }] of client.tasks.entries()) {
      const key = mailKey(from.id, id);
      if (to.id !== client.id || !isRead || this.held.has(key) || this.ending.has(key) || inbox.has(key)) continue;
      // Any task that it gave later may be for this one, and any unread report or notice may be the end of such a task.
      const sent = new Map<string, string>();
      for (const later of client.tasks.slice(index)) if (later.from.id === client.id) sent.set(later.id, later.to.id);
      for (const mail of inbox.ahead) if (!mail.message.task) sent.set(mail.key, mail.from.id);
      this.held.set(key, {
        ...this.taskOf(id, from),
        isInRun,
        sent,
        latest: "work",
        verdict: { outcome: "failed", reason: "its session was restarted before it had finished" },
      });
    }
  }

  /** No run will begin for the tasks that should have started one. */
  private failUnstarted(reason: string): void {
    const { client, inbox } = this.options;
    const isOpen = ({ from, message }: Mail): boolean =>
      client.tasks.some((task) => task.id === message.id && task.from.id === from.id);
    for (const mail of inbox.ahead.filter((each) => each.wakes && isOpen(each) && !this.ending.has(each.key))) {
      this.held.set(mail.key, this.taskOf(mail.message.id, mail.from));
    }
    for (const task of this.inRun) Object.assign(task, { isInRun: false, verdict: { outcome: "failed", reason } });
  }

  /** One lead gets one notice for all, by the first outcome that fits any of them. */
  private end(over: [string, Task][]): void {
    const rank = ({ verdict }: Task): number => TaskOutcome.options.indexOf(verdict?.outcome ?? "failed");
    const groups = new Map<string, Task[]>();
    for (const [key, task] of over) {
      this.held.delete(key);
      this.ending.add(key);
      task.verdict = this.stoppedHelperOf(task) ?? task.verdict;
      // Its user may well have it finish the work. The report that follows must not make a worker of the lead.
      if (task.verdict?.outcome === "failed" || task.verdict?.outcome === "stopped") this.owedReport.add(task.lead.id);
      const group = `${task.verdict?.outcome === "reported"} ${task.lead.id}`;
      groups.set(group, [...(groups.get(group) ?? []), task]);
    }
    for (const tasks of groups.values()) {
      const { lead, verdict, lastWords } = tasks.reduce((first, next) => (rank(next) < rank(first) ? next : first));
      if (!verdict) continue;
      void this.tell(lead.id, {
        ...verdict,
        tasks: tasks.map(({ id }) => id),
        // What a model said to its own user is not passed on.
        lastWords: verdict.outcome === "reported" || verdict.outcome === "stopped" ? undefined : lastWords,
        followsWork: tasks.some(({ followsWork }) => followsWork),
        wakes: this.options.wakes(),
      });
    }
  }

  /** Tries for as long as the broker is out of reach or its disk is full. */
  private async tell(from: string, ending: TaskEnding): Promise<void> {
    try {
      await this.options.client.call("end_tasks", { from, ending });
    } catch (error) {
      if (["E_STORAGE", "E_BROKER_UNAVAILABLE"].includes(errnoOf(error) ?? "")) {
        setTimeout(() => this.tell(from, ending), TIMING.graceMs).unref();
      }
      return;
    }
    for (const id of ending.tasks) this.ending.delete(mailKey(from, id));
  }
}

/** Whether this comes from a session that the model has written to for the task, other than the task's own lead. */
function isFromHelper({ from }: Mail, { lead, sent }: Task): boolean {
  return from.id !== lead.id && [...sent.values()].includes(from.id);
}
