// A worker's side of its tasks. The broker knows which are open, and sees for itself when one is paused. Only the
// worker knows what its runs have done for each, and so when one is done.

import type { Client, Draft } from "../../client/client.ts";
import { DECLARED_TASKS_FEATURE } from "../../protocol/frames.ts";
import { taskKeyOf } from "../../protocol/messages.ts";
import type { OpenTask } from "../../protocol/requests.ts";
import type { TaskEnding } from "../../protocol/schemas/message.ts";
import { PERSON, predicateOf } from "../../protocol/state.ts";
import type { Facts, Harness, RunOutcome } from "../harness.ts";
import type { Jobs } from "../jobs.ts";
import type { Inbox } from "../mail/inbox.ts";
import type { Mail } from "../mail/mail.ts";
import { isTaskNews } from "../mail/mail.ts";
import type { Sent } from "../outgoing.ts";
import type { Concluded } from "./endings.ts";
import { Endings } from "./endings.ts";
import { Reminders } from "./reminders.ts";

/** What the model has done for a task that it has read. */
interface Progress {
  /** The broker has listed it, so if it is missing from that list, it has ended. */
  isListed: boolean;
  /** `open`: a run is under way. `awaiting`: the last run finished, and it is done once it awaits nothing. `paused`: that run did not. */
  stage: "open" | "awaiting" | "paused";
  /** What the model has sent for it: the recipient's id, by the message's. Some of these are tasks or asks. */
  sent: Map<string, string>;
  /** The ids of the background jobs that were begun for it. */
  jobs: string[];
  hasWork: boolean;
  /** It has been woken with how a helper's task ended. Its own lead is owed word of that, work or no work. */
  hasNews?: boolean;
  /** The model's last message to its lead, unless work has followed. */
  resultId?: string | undefined;
  lastWords?: string | undefined;
  /** Why it is paused, for a task that cannot be. */
  setback?: Conclusion;
}

type Conclusion = Pick<TaskEnding, "outcome" | "reason">;

export interface HeldTasksOptions {
  client: Client;
  harness: Pick<Harness, "facts">;
  inbox: Inbox<Mail>;
  jobs: Jobs;
  /** Whether the answer to this ask of the model's is still expected. */
  awaitsAnswer(messageId: string): boolean;
  wakes(): number;
}

/** How a task ends once no run is for it. The first row that fits. Undefined if it stays open. */
function conclusionOf(
  task: OpenTask,
  progress: Progress,
  awaits: "nothing" | "old jobs" | "more",
): Conclusion | undefined {
  if (progress.stage === "paused") return task.canPause ? undefined : progress.setback;
  if (progress.stage === "open" || awaits === "more") return undefined;
  if (progress.resultId) return { outcome: "reported", reason: "it has given the result" };
  if (awaits === "old jobs" && task.canPause) return undefined;
  if (progress.hasWork || progress.hasNews || task.isDeclared)
    return { outcome: "unreported", reason: "it finished without a report" };
  return { outcome: "unworked", reason: "it finished without doing any work" };
}

function setbackAfter(outcome: RunOutcome, failure: string | undefined): Conclusion {
  if (outcome === "aborted") return { outcome: "stopped", reason: "its person has stopped it" };
  return { outcome: "failed", reason: failure ?? "its run was cut short, as by a restart" };
}

export class HeldTasks {
  /** By key. */
  private readonly progress = new Map<string, Progress>();
  private readonly endings: Endings;
  private readonly reminders: Reminders;
  /** Until a run has been seen to start or end here, one that is under way may have read its tasks before a reload. */
  private hasSeenBoundary = false;
  /** In this step, the model has called the intercom, and has perhaps gone on to call another tool. */
  private step: "called" | "calledThenWorked" | undefined;

  constructor(private readonly options: HeldTasksOptions) {
    this.endings = new Endings(options.client);
    this.reminders = new Reminders(options.inbox);
  }

  /** The sessions that it works for. An older broker would otherwise take a message to one of them for a task. */
  get leads(): string[] {
    const { client } = this.options;
    const leads = client.heldTasks.filter(({ isRead }) => isRead).map(({ from }) => from.id);
    return [...new Set(leads.concat(client.profile.subagent?.supervisorId ?? []))];
  }

  /** The tasks that wait for its next run. */
  get paused(): OpenTask[] {
    return this.options.client.heldTasks.filter((task) => this.progress.get(taskKeyOf(task))?.stage === "paused");
  }

  /** A run has started, for whatever reason. Every task goes on with it. */
  runBegan(): void {
    this.hasSeenBoundary = true;
    for (const each of this.progress.values()) each.stage = "open";
  }

  hear(batch: Mail[]): void {
    // It may have been taken on only after this run began.
    for (const [key, each] of this.progress) if (this.reminders.isIn(batch, key)) each.stage = "open";
    for (const mail of batch) {
      for (const each of this.progress.values()) if (isFromHelper(mail, each)) hearHelper(each, mail);
      if (mail.message.task) this.progress.set(mail.key, begun("open"));
    }
  }

  nextStep(): void {
    this.step = undefined;
  }

  /** For a harness that runs the tools of one step side by side. Call in the order in which the model wrote them. */
  calledIntercom(): void {
    this.step = "called";
  }

  worked(): void {
    if (this.step) this.step = "calledThenWorked";
    const { inRun } = this;
    // A worker that has given one lead its result, and goes on, is working for the lead that has had none.
    const isAnyUnreported = inRun.some(({ resultId }) => !resultId);
    for (const each of inRun.filter(({ resultId, hasWork }) => !(resultId && hasWork && isAnyUnreported)))
      Object.assign(each, { resultId: undefined, hasWork: true });
  }

  jobBegan(id: string): void {
    for (const each of this.inRun) each.jobs.push(id);
  }

  awaitsJob(id: string): boolean {
    return [...this.progress.values()].some(({ jobs }) => jobs.includes(id));
  }

  said(text: string): void {
    for (const each of this.inRun) each.lastWords = text;
  }

  sent({ id, recipient, resultOf }: Sent, { kind, noWake }: Draft): void {
    const { client } = this.options;
    // An older broker does not say what a message is.
    const isUnjudged =
      !resultOf && kind !== "info" && kind !== "task" && !noWake && !client.has(DECLARED_TASKS_FEATURE);
    for (const task of client.heldTasks) {
      const each = this.progress.get(taskKeyOf(task));
      const isResult = isUnjudged ? task.from.id === recipient.id : resultOf?.includes(task.id);
      if (each && isResult && this.step !== "calledThenWorked") each.resultId = id;
    }
    for (const each of this.inRun) each.sent.set(id, recipient.id);
  }

  /** Call once the inbox has taken back what the run did not read. */
  runEnded(outcome: RunOutcome): void {
    const { harness, inbox } = this.options;
    const facts = harness.facts();
    for (const [key, each] of this.progress) {
      const isCutShort = outcome === "none" ? each.stage === "open" : outcome !== "finished";
      if (inbox.has(key) || facts.run === "unseen") this.progress.delete(key);
      else if (isCutShort)
        Object.assign(each, { stage: "paused", resultId: undefined, setback: setbackAfter(outcome, failureIn(facts)) });
      else if (each.stage === "open") each.stage = "awaiting";
    }
    this.nextStep();
    this.review();
  }

  /** Call whenever the broker's list of tasks, the inbox or the harness's facts may have changed. */
  review(): void {
    const { client, harness, inbox } = this.options;
    const facts = harness.facts();
    if (facts.run === "unseen" || !client.knowsTasks) return;
    const held = new Map(client.heldTasks.map((task) => [taskKeyOf(task), task]));
    for (const [key, each] of this.progress) {
      if (each.isListed && !held.has(key)) this.progress.delete(key);
      each.isListed ||= held.has(key);
    }
    const failure = facts.run === "resting" && !inbox.willWake ? failureIn(facts) : undefined;
    // Without a model, mail enters the transcript although no run starts.
    for (const each of failure ? this.inRun : [])
      Object.assign(each, { stage: "paused", setback: setbackAfter("failed", failure) });
    const over: Concluded[] = [];
    for (const [key, task] of held) {
      if (this.endings.isUnderWay(key)) continue;
      const each = this.progress.get(key) ?? this.adopt(task, facts, failure);
      const conclusion = each && conclusionOf(task, each, this.awaitedBy(task, each));
      if (!conclusion) continue;
      this.progress.delete(key);
      over.push({ task, ...conclusion, resultId: each.resultId, lastWords: each.lastWords, followsWork: each.hasWork });
    }
    this.hasSeenBoundary ||= facts.run === "resting";
    this.endings.tell(over, this.options.wakes());
    this.reminders.keepFor(this.paused, (key) => this.progress.has(key));
  }

  private get inRun(): Progress[] {
    return [...this.progress.values()].filter(({ stage }) => stage === "open");
  }

  /** It only ever waits for what was sent after it was read, so tasks cannot wait for each other in a circle. */
  private awaitedBy({ from: lead, at }: OpenTask, progress: Progress): "nothing" | "old jobs" | "more" {
    if (progress.stage !== "awaiting") return "more";
    const { client, inbox, awaitsAnswer } = this.options;
    const { sent } = progress;
    const jobs = progress.jobs.flatMap((id) => this.options.jobs.get(id) ?? []);
    const awaitsMore =
      jobs.some(({ isOverdue }) => !isOverdue) ||
      client.givenTasks.some(({ id }) => sent.has(id)) ||
      [...sent.keys()].some(awaitsAnswer) ||
      client.questionsForPerson.some((question) => question.at >= at) ||
      inbox.ahead.some(({ from, wakes }) => wakes && from.id === PERSON) ||
      inbox.ahead.some(
        (mail) => mail.wakes && isFromHelper(mail, progress) && (mail.from.id !== lead.id || mail.answers),
      );
    return awaitsMore ? "more" : jobs.length > 0 ? "old jobs" : "nothing";
  }

  /**
   * Takes on a task that was read before a reload or a restart, or by the session whose mail this one has inherited.
   * What was done for it is not known. So too an unread one for which no run will start, if that has to end it.
   */
  private adopt(task: OpenTask, { run }: Facts, failure: string | undefined): Progress | undefined {
    const { client, inbox } = this.options;
    const key = taskKeyOf(task);
    const isUnstarted =
      failure !== undefined && !task.canPause && inbox.ahead.some((mail) => mail.key === key && mail.wakes);
    if (!isUnstarted && (!task.isRead || inbox.has(key))) return undefined;
    const progress = {
      ...begun("paused"),
      isListed: true,
      hasWork: !isUnstarted,
      setback: setbackAfter("none", failure),
    };
    // Any task that it gave later may be for this one, and any unread result or notice may be the end of such a task.
    for (const later of client.tasks.slice(client.tasks.indexOf(task)))
      if (later.from.id === client.id) progress.sent.set(later.id, later.to.id);
    for (const mail of inbox.ahead) if (mail.wakes && isTaskNews(mail)) progress.sent.set(mail.key, mail.from.id);
    if (!isUnstarted && !task.isPaused && progress.sent.size > 0) progress.stage = "awaiting";
    if (run === "running" && !this.hasSeenBoundary) progress.stage = "open";
    this.progress.set(key, progress);
    return progress;
  }
}

function begun(stage: Progress["stage"]): Progress {
  return { isListed: false, stage, sent: new Map(), jobs: [], hasWork: false };
}

/** Whether this comes from a session that the model has written to for the task. */
function isFromHelper({ from }: Mail, { sent }: Progress): boolean {
  return [...sent.values()].includes(from.id);
}

/** A helper's result counts as work, since the task's own lead has yet to hear of it. */
function hearHelper(progress: Progress, mail: Mail): void {
  if (!isTaskNews(mail)) return;
  const { message, wakes } = mail;
  progress.resultId = undefined;
  progress.hasNews ||= wakes;
  progress.hasWork ||= !message.hops || message.kind === "result";
}

/** Why the last run failed, or none could start. It completes "Your task has ended: …". */
function failureIn({ failure, noWake }: Facts): string | undefined {
  if (failure) return `it ${predicateOf({ kind: "failed", ...failure })}`;
  return noWake?.error && `it ${predicateOf({ kind: "unwakeable", hasMail: true, ...noWake })}`;
}
