// A task stays with the broker until it has one ending. Its worker says which, unless it cannot or has gone.
import { isWaking, shortMessageId } from "../../protocol/messages.ts";
import { displayName } from "../../protocol/names.ts";
import type { OpenTask, Params } from "../../protocol/requests.ts";
import type { Message, TaskEnding } from "../../protocol/schemas.ts";
import type { Hub } from "../hub.ts";
import type { Change } from "../ledger.ts";
import { inOrder, type LiveMail, type Member } from "../sessions/members.ts";
import { successorOf } from "../sessions/seats.ts";
import { post, previewOf } from "./delivery.ts";

const MOST_NAMED = 5;

/** A task is a waking message from one model to another that is not an ask, a broadcast or a report. */
export function isTask(from: Member, to: Member, { message, worksFor }: Params<"send">): boolean {
  if (!worksFor || message.noWake || message.expectsReply || message.broadcast) return false;
  const isForModel = to.session.isAgent || to.session.piSessionId !== undefined;
  const leads = worksFor.flatMap((id) => from.scope.byId(id) ?? []);
  return isForModel && !leads.some((lead) => lead === to || successorOf(lead) === to);
}

/** The tasks that end when `worker` writes to `lead`. That is so only for a worker that cannot tell of its runs. */
export function tasksEndedByReport(worker: Member, lead: Member): LiveMail[] {
  if (worker.tasks.size === 0 || worker.session.isResting !== undefined) return [];
  return worker.heldTasks.filter((task) => task.isTakenUp && successorOf(task.from) === lead);
}

/** Ends those of the named tasks that are still open, and tells `lead` in the same write. Throws `E_STORAGE`. */
export function endTasks(hub: Hub, lead: Member, worker: Member, named: TaskEnding): void {
  // Another machine knows best who has inherited a task there.
  const isWorkers = ({ to }: LiveMail): boolean => to === worker || (!!to.machine && to.machine === worker.machine);
  const tasks = named.tasks
    .flatMap((id) => lead.outgoing.get(id) ?? [])
    .filter((task) => task.isOpenTask && isWorkers(task));
  const latest = tasks.at(-1);
  if (!latest) return;
  const ending = { ...named, tasks: tasks.map(({ id }) => id) };
  const changes = tasks.map((task): [LiveMail, Change] => [task, { task: "closed" }]);
  const envelope = { id: crypto.randomUUID(), timestamp: hub.clock.now(), ending };

  if (lead.machine) {
    // As mail, it outlasts a restart and cannot overtake the report. The lead's own broker makes the notice.
    const far = { endsTasks: true };
    post(hub, { from: worker, to: lead, message: { ...envelope, content: { text: "" } }, far, changes });
  } else if (ending.outcome === "reported") {
    for (const [task, change] of changes) hub.ledger.commit(task, change);
  } else {
    const message: Message = {
      ...envelope,
      ...(!ending.followsWork && nextHopAfter(hub, latest)),
      wakes: ending.wakes,
      worker: worker.session,
      noWake: !isWaking(ending) || undefined,
      content: { text: describe(hub, tasks, worker, ending) },
    };
    post(hub, { from: lead.scope.broker, to: successorOf(lead), message, changes });
  }
}

/** The loop guard counts a notice as an answer to its task. Otherwise a lead could retry a failing worker for ever. */
function nextHopAfter({ store }: Hub, task: LiveMail): Pick<Message, "hops" | "thread"> {
  const { thread, hops = 0 } = store.read(task.place)?.message ?? {};
  return { thread, hops: hops + 1 };
}

/** One line, and then any last words. */
function describe(hub: Hub, tasks: LiveMail[], worker: Member, { reason, lastWords }: TaskEnding): string {
  const names = tasks.map((task) => `${shortMessageId(task.id)} (${JSON.stringify(previewOf(hub, task))})`);
  const more = tasks.length > MOST_NAMED ? ` and ${tasks.length - MOST_NAMED} more` : "";
  const [subject, verb] = tasks.length === 1 ? ["task", "has"] : ["tasks", "have"];
  const line = `Your ${subject} ${names.slice(0, MOST_NAMED).join(", ")}${more} to ${displayName(worker.session)} ${verb} ended: ${reason}.`;
  return lastWords ? `${line} Its last words:\n\n${lastWords}` : line;
}

export function summariesOf(hub: Hub, tasks: LiveMail[]): OpenTask[] {
  return tasks.map((task) => ({
    id: task.id,
    at: task.at,
    from: task.from.ref,
    to: task.to.ref,
    preview: previewOf(hub, task),
    isRead: task.isTakenUp,
  }));
}

/** Call before each write. The list waits behind all mail, so a client has a task's report or notice before it sees it gone. */
export function tellOfTasks(hub: Hub, { outlet, backlog, tasks }: Member): void {
  if (!outlet?.isOwedTasks || backlog.size > 0 || outlet.connection.congested) return;
  outlet.isOwedTasks = false;
  outlet.connection.push({ type: "tasks", tasks: summariesOf(hub, inOrder(tasks)) });
}
