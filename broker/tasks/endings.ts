// A task stays with the broker until it has one ending. Its worker says which, unless it cannot or has gone.

import { isWaking, LAST_WORDS_FOLLOW, shortMessageId } from "../../protocol/messages.ts";
import { displayName } from "../../protocol/names.ts";
import type { Message, TaskEnding } from "../../protocol/schemas/message.ts";
import type { Hub } from "../hub.ts";
import type { Change } from "../ledger.ts";
import { post, previewOf } from "../mail/delivery.ts";
import type { LiveMail, Member } from "../sessions/members.ts";
import { successorOf } from "../sessions/seats.ts";
import { userAnswersOf } from "./user-answers.ts";

const MOST_NAMED = 5;

interface Extras {
  wholeWords?: string | undefined;
  /** What is stored of tasks that are not done. */
  storedAs?: "failed" | "expired" | "cancelled";
  /** Given by the worker's machine, where that is another. */
  userAnswers?: Message["userAnswers"];
}

/** The change that ends a task with a message of its worker's. */
export function doneWith(resultId: string | undefined): Change {
  return { task: "closed", outcome: "done", resultId };
}

/** Ends those of the named tasks of `sender`'s that are still open, and tells their lead in the same write. Throws `E_STORAGE`. */
export function endNamedTasks(hub: Hub, sender: Member, worker: Member, ending: TaskEnding, extras: Extras): void {
  // Another machine knows best who has inherited a task there.
  const isWorkers = ({ to }: LiveMail): boolean => to === worker || (!!to.machine && to.machine === worker.machine);
  const tasks = ending.tasks
    .flatMap((id) => sender.outgoing.get(id) ?? [])
    .filter((task) => task.isOpenTask && isWorkers(task));
  endTasks(hub, tasks, worker, ending, extras);
}

/** The tasks have one sender. Throws `E_STORAGE`, having changed nothing. */
export function endTasks(
  hub: Hub,
  tasks: LiveMail[],
  worker: Member,
  told: Omit<TaskEnding, "tasks">,
  { wholeWords = told.lastWords, storedAs = "failed", userAnswers = userAnswersOf(tasks) }: Extras = {},
): void {
  const latest = tasks.at(-1);
  if (!latest) return;
  const ending = { ...told, tasks: tasks.map(({ id }) => id) };
  const id = crypto.randomUUID();
  const isDone = ending.outcome === "unreported" || ending.outcome === "unworked";
  const change: Change =
    ending.outcome === "reported"
      ? doneWith(ending.resultId)
      : {
          task: "closed",
          outcome: isDone ? "done" : storedAs,
          resultId: id,
          awaitsLateResult: true,
        };
  const changes = tasks.map((task): [LiveMail, Change] => [task, change]);

  if (latest.from.machine) {
    // As mail, it outlasts a restart and cannot overtake the result. The lead's own broker makes the notice.
    const message = { id, timestamp: hub.clock.now(), ending, userAnswers, content: { text: wholeWords ?? "" } };
    post(hub, { from: worker, to: latest.from, message, far: { endsTasks: true }, changes });
  } else if (ending.outcome === "reported") {
    for (const task of tasks) hub.ledger.commit(task, change);
  } else {
    const line = `${describeTasks(hub, tasks)} ${tasks.length === 1 ? "has" : "have"} ended: ${ending.reason}.`;
    const fields = { id, ending, userAnswers, wakes: ending.wakes, noWake: !isWaking(ending) || undefined };
    postTaskNotice(
      hub,
      { latest, worker, line, lastWords: wholeWords, changes, beginsThread: ending.followsWork },
      fields,
    );
  }
}

interface TaskNotice {
  latest: LiveMail;
  worker: Member;
  line: string;
  lastWords: string | undefined;
  changes: [LiveMail, Change][];
  beginsThread?: boolean | undefined;
}

/** One line, and then any last words. Throws `E_STORAGE`, having changed nothing. */
export function postTaskNotice(hub: Hub, notice: TaskNotice, fields: Partial<Message>): void {
  const { latest, worker, line, lastWords, changes, beginsThread } = notice;
  const message: Message = {
    id: crypto.randomUUID(),
    timestamp: hub.clock.now(),
    ...(!beginsThread && nextHopAfter(hub, latest)),
    worker: worker.session,
    content: { text: lastWords ? line + LAST_WORDS_FOLLOW + lastWords : line },
    ...fields,
  };
  post(hub, { from: worker.scope.broker, to: successorOf(latest.lead), message, changes });
}

/** The loop guard counts a notice as an answer to its task. Otherwise a lead could retry a failing worker for ever. */
function nextHopAfter({ store }: Hub, task: LiveMail): Pick<Message, "hops" | "thread"> {
  const { thread, hops = 0 } = store.read(task.place)?.message ?? {};
  return { thread, hops: hops + 1 };
}

/** As in: Your task 849d7d63 ("Add retries.") to worker */
export function describeTasks(hub: Hub, tasks: LiveMail[]): string {
  const names = tasks
    .slice(0, MOST_NAMED)
    .map((task) => `${shortMessageId(task.id)} (${JSON.stringify(previewOf(hub, task))})`);
  const more = tasks.length > MOST_NAMED ? ` and ${tasks.length - MOST_NAMED} more` : "";
  const worker = tasks[0] ? displayName(tasks[0].to.session) : "";
  return `Your ${tasks.length === 1 ? "task" : "tasks"} ${names.join(", ")}${more} to ${worker}`;
}
