import type { Client } from "../client/client.ts";
import { addressOf } from "../client/mail/fan-out.ts";
import { describeActivity, describeTask, faultOf, PEEK_EVERY_MS } from "../client/peek.ts";
import { IntercomError } from "../protocol/errors.ts";
import { displayName, FAILED, isBusy, SUSPENDED, waitingOn } from "../protocol/names.ts";
import type { OpenTask, Peek } from "../protocol/requests.ts";
import type { Session, SessionRef } from "../protocol/schemas.ts";
import type { Conversation } from "./conversation.ts";
import type { Mail } from "./mail/mail.ts";
import type { Ending, Watch } from "./waits.ts";

const MOST_NAMED = 10;

/** What a `wait` is for: any mail, the end of all open tasks or of those of some `workers`, or one session. */
export type Goal = { kind: "mail" } | { kind: "tasks"; workers?: Session[] } | { kind: "session"; session: Session };

/** Why a worker is not getting on with its tasks, though they have not ended. */
function obstacleAt({ session, leftAt, tasks, isIdle }: Peek): string | undefined {
  if (session.holdup === SUSPENDED) return "its process is suspended";
  // Any other worker would have ended its tasks.
  if (isIdle && session.isResting === undefined && session.holdup?.startsWith(FAILED)) return session.holdup;
  const isAsleep = leftAt === undefined && session.paused && !isBusy(session) && tasks.some(({ isRead }) => !isRead);
  return isAsleep ? `${session.holdup ?? "paused"}; mail waits for its user` : undefined;
}

/** Follows the model's open tasks, and their workers, for the length of one `wait`. */
export class TaskWatch implements Watch {
  readonly gathersMail: boolean;
  private readonly client: Client;
  private readonly hadTasks: boolean;
  /** By id: the latest look at each session that is waited on. */
  private readonly peeks = new Map<string, Peek>();
  private timer: NodeJS.Timeout | undefined;
  private isStopped = false;

  constructor(
    private readonly conversation: Conversation,
    private readonly goal: Goal,
  ) {
    this.client = conversation.client;
    this.gathersMail = goal.kind !== "mail";
    this.hadTasks = this.tasks.length > 0;
    void this.look();
  }

  get targets(): SessionRef[] {
    const sessions = this.goal.kind === "session" ? [this.goal.session] : this.tasks.map(({ to }) => to);
    return [...new Map(sessions.map((session) => [session.id, session])).values()];
  }

  /** Who is still at what, a line for each open task. */
  get progress(): string[] {
    const activityOf = ({ id }: SessionRef): string => {
      const peek = this.peeks.get(id);
      return peek ? `: ${describeActivity(peek)}` : "";
    };
    const withoutTask = this.targets.filter(({ id }) => !this.tasks.some(({ to }) => to.id === id));
    const lines = [
      ...withoutTask.map((session) => `• ${displayName(session)}${activityOf(session)}`),
      ...this.tasks.map(
        (task) => `• ${displayName(task.to)}${activityOf(task.to)} · ${describeTask(task, "of yours")}`,
      ),
    ];
    return lines.length > MOST_NAMED ? [...lines.slice(0, MOST_NAMED), `• ${lines.length - MOST_NAMED} more`] : lines;
  }

  ending(unread: Mail[]): Ending | IntercomError | undefined {
    const { goal } = this;
    if (goal.kind === "session") return this.endingFor(goal.session, unread) ?? this.newObstacle();
    return (goal.kind === "tasks" ? this.endingForAll(unread) : this.endingForMail(unread)) ?? this.newObstacle();
  }

  stop(): void {
    this.isStopped = true;
    clearTimeout(this.timer);
  }

  private get tasks(): OpenTask[] {
    const { goal } = this;
    const workers = goal.kind === "session" ? [goal.session] : goal.kind === "tasks" ? goal.workers : undefined;
    return this.client.givenTasks.filter(({ to }) => workers?.some(({ id }) => id === to.id) ?? true);
  }

  /** Mail that wakes has ended such a wait already. */
  private endingForMail(unread: Mail[]): Ending | undefined {
    const hasOneEnded = this.hadTasks || unread.some(({ ending }) => ending);
    const isAnyOpen = this.tasks.length > 0 || this.conversation.waits.questions.length > 0;
    return hasOneEnded && !isAnyOpen ? { kind: "interrupted", cause: "done" } : undefined;
  }

  private endingForAll(unread: Mail[]): Ending | undefined {
    if (this.tasks.length === 0) return { kind: "interrupted", cause: "done" };
    const hasNews = unread.some(({ message }) => !message.noWake);
    return hasNews && !this.isAnyAtWork ? { kind: "interrupted", cause: "mail" } : undefined;
  }

  private get isAnyAtWork(): boolean {
    return this.tasks.some(({ to, isRead }) => {
      const peek = this.peeks.get(to.id);
      // The end of a task that a departed worker had read is about to come.
      return !peek || !(obstacleAt(peek) || this.waitsForMore(peek) || (peek.isGone && !isRead));
    });
  }

  /** Such a worker does not end its run until it is written to, so this session would wait for it in vain. */
  private waitsForMore({ session: { holdup = "", machine }, tasks }: Peek): boolean {
    // A far worker has this machine's name after this session's.
    const awaited = machine ? holdup?.replace(/@[^@,]+$/, "") : holdup;
    return (
      tasks.every(({ isRead }) => isRead) && [waitingOn([]), waitingOn([this.client.self])].includes(awaited ?? "")
    );
  }

  private endingFor({ id }: SessionRef, unread: Mail[]): Ending | IntercomError | undefined {
    const isItsWord = ({ from, message, ending }: Mail): boolean => from.id === id && !(ending && message.noWake);
    if (unread.some(isItsWord)) return { kind: "interrupted", cause: "mail" };
    const peek = this.peeks.get(id);
    // The end of a task says more, if the worker is one that tells of it.
    const willEnd = ({ isRead }: OpenTask): boolean => (peek?.isGone ? isRead : peek?.session.isResting !== undefined);
    if (!peek || this.tasks.some(willEnd)) return undefined;
    return faultOf(peek) ?? (peek.isIdle && peek.leftAt === undefined ? { kind: "idle", peek } : undefined);
  }

  /** As for an ask, each obstacle ends one wait. After that the model knows, and may choose to wait for a person. */
  private newObstacle(): IntercomError | undefined {
    const { heldUp } = this.conversation.outgoing;
    const { questions } = this.conversation.waits;
    for (const { to } of this.tasks) {
      const peek = this.peeks.get(to.id);
      const isStandstill = peek && this.waitsForMore(peek) && !this.isAnyAtWork && questions.length === 0;
      const obstacle = isStandstill ? "it is waiting for a message itself" : peek && obstacleAt(peek);
      if (peek && !obstacle) heldUp.delete(to.id);
      if (!obstacle || heldUp.has(to.id)) continue;
      heldUp.add(to.id);
      const text = `${displayName(to)} is not working on your task: ${obstacle}. The task stays open. Peek at it, write to it, wait again, or carry on.`;
      return new IntercomError("E_TARGET_UNABLE", text);
    }
    return undefined;
  }

  private async look(): Promise<void> {
    const looks = this.targets.map(async (target) => {
      // A broker that cannot say now is asked again, and the wait has a limit.
      const peek = await this.client.call("peek", addressOf(target)).catch(() => undefined);
      if (peek) this.peeks.set(target.id, peek);
    });
    if (looks.length === 0) return;
    await Promise.all(looks);
    if (this.isStopped) return;
    this.timer = setTimeout(() => this.look(), PEEK_EVERY_MS);
    this.conversation.waits.reviewWatches();
  }
}
