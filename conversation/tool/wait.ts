import { setImmediate as nextTurn } from "node:timers/promises";
import { EVERYONE, groupOf } from "../../protocol/addresses.ts";
import { IntercomError } from "../../protocol/errors.ts";
import type { Peek } from "../../protocol/requests.ts";
import { sameProject } from "../../system/project.ts";
import type { Conversation } from "../conversation.ts";
import { type Goal, TaskWatch } from "../task-watch.ts";
import type { Arguments } from "./arguments.ts";
import { failure, type Outcome, type ToolCall, withTrailer } from "./call.ts";
import { describeOpen, endingOutcome, INTERCOM_WORDING, takeMail } from "./endings.ts";
import { describePeek, mayPeekAt } from "./peek.ts";

const WORDING = { ...INTERCOM_WORDING, wantsAnyMail: true };

export async function waitAction({ conversation, signal }: ToolCall, args: Arguments): Promise<Outcome> {
  const { harness, waits, sending } = conversation;
  // The calls of one step run side by side, and the others may be giving out the tasks that this is to wait for.
  await nextTurn();
  await Promise.allSettled(sending);
  const goal = await goalOf(conversation, args);
  // Decided now, since a task that allows it has ended by the time that its worker is idle.
  const showsWords = goal.kind === "session" && mayPeekAt(conversation, goal.session);
  const watch = new TaskWatch(conversation, goal);
  const timeoutMs = args.timeoutMs ?? harness.settings().config.askTimeoutMs;
  const ending = await waits.forAnything(timeoutMs, signal, watch).finally(() => watch.stop());

  if (ending.kind === "idle") return idleOutcome(conversation, ending.peek, showsWords);
  const { progress } = watch;
  const stillAt = progress.length > 0 ? `\nNot finished:\n${progress.join("\n")}` : "";
  if (ending.kind === "timeout" && stillAt) {
    const text = `Time ran out. ${describeOpen(waits.questions, WORDING)}`.trim();
    return failure(new IntercomError("E_TIMEOUT", text + stillAt));
  }
  const outcome = await endingOutcome(conversation, ending, waits.questions, WORDING);
  return goal.kind === "tasks" ? withTrailer(outcome, stillAt) : outcome;
}

async function goalOf({ client, waits }: Conversation, { to, cwd }: Arguments): Promise<Goal> {
  const group = groupOf(to);
  const hasOnlyAsks = client.givenTasks.length === 0 && waits.questions.length > 0;
  if ((to === undefined && cwd === undefined) || (group && hasOnlyAsks)) return { kind: "mail" };
  if (!group) return { kind: "session", session: (await client.call("peek", { to, cwd })).session };
  if (group === EVERYONE) return { kind: "tasks" };
  const known = (await client.call("roster", { all: true })).map(({ session }) => session);
  return { kind: "tasks", workers: known.filter((session) => sameProject(session, client.self)) };
}

function idleOutcome(conversation: Conversation, peek: Peek, showsWords: boolean): Outcome {
  const { batch, keys, passages } = takeMail(conversation, "awaited", WORDING);
  // Its own mail, or a notice about it, says more.
  const hasWritten = batch.some(({ from }) => from.id === peek.session.id);
  const lastWords = showsWords && !hasWritten ? peek.lastWords : undefined;
  return { text: [describePeek(conversation, { ...peek, lastWords }), ...passages], details: { mailKeys: keys } };
}
