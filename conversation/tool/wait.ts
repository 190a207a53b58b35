import { setImmediate as nextTurn } from "node:timers/promises";
import { addressOf } from "../../client/mail/fan-out.ts";
import { describeActivity, describeTask } from "../../client/peek.ts";
import type { Group } from "../../protocol/addresses.ts";
import { EVERYONE, groupOf } from "../../protocol/addresses.ts";
import { IntercomError } from "../../protocol/errors.ts";
import { displayName } from "../../protocol/names.ts";
import { meansPerson } from "../../protocol/person.ts";
import type { Session } from "../../protocol/schemas/session.ts";
import { sameProject } from "../../system/project.ts";
import type { Conversation } from "../conversation.ts";
import type { Goal } from "../waits/wait-end.ts";
import type { Arguments } from "./arguments.ts";
import type { Outcome, ToolCall } from "./call.ts";
import { failure, withTrailer } from "./call.ts";
import { describePeek, mayPeekAt } from "./peek.ts";
import { describeOpen, INTERCOM_WORDING, takeMail, waitOutcome } from "./wait-results.ts";

const WORDING = { ...INTERCOM_WORDING, wantsAnyMail: true };
const MOST_NAMED = 10;

type WaitGoal = Exclude<Goal, { kind: "answer" }>;

export async function waitAction(call: ToolCall, args: Arguments): Promise<Outcome> {
  const { client, sending } = call.conversation;
  // The calls of one step run side by side, and the others may be giving out the tasks that this is to wait for.
  await nextTurn();
  await Promise.allSettled(sending);
  const { to, cwd, timeoutMs } = args;
  if (groupOf(to) || meansPerson(to) || (to === undefined && cwd === undefined))
    return waitFor(call, await goalOf(call.conversation, groupOf(to)), timeoutMs);

  const { session } = await client.call("peek", { to, cwd });
  const following = client.outlooks.follow(session.id);
  return waitFor(call, { kind: "session", session, followId: following.id }, timeoutMs).finally(following.stop);
}

async function goalOf({ client, waits }: Conversation, group: Group | undefined): Promise<WaitGoal> {
  const hasOnlyAsks = client.knowsTasks && client.givenTasks.length === 0 && waits.questions.length > 0;
  if (!group || hasOnlyAsks) return { kind: "mail" };
  if (group === EVERYONE) return { kind: "tasks" };
  const known = (await client.call("roster", { all: true })).map(({ session }) => session);
  return { kind: "tasks", workers: known.filter((session) => sameProject(session, client.self)) };
}

async function waitFor(
  { conversation, signal }: ToolCall,
  goal: WaitGoal,
  timeoutMs: number | undefined,
): Promise<Outcome> {
  const { harness, waits } = conversation;
  // Decided now, since a task that allows it has ended by the time that its worker is idle.
  const showsWords = goal.kind === "session" && mayPeekAt(conversation, goal.session);
  const end = await waits.until(goal, timeoutMs ?? harness.settings().config.askTimeoutMs, signal);

  if (end.kind === "finished" && goal.kind === "session")
    return finishedOutcome(conversation, goal.session, showsWords);
  const showsProgress = end.kind === "timeout" || (end.kind === "interrupted" && goal.kind === "tasks");
  const stillAt = showsProgress ? await describeProgress(conversation, goal) : "";
  if (end.kind === "timeout" && stillAt) {
    const text = `Time ran out. ${describeOpen(waits.questions, WORDING)}`.trim();
    return failure(new IntercomError("E_TIMEOUT", text + stillAt));
  }
  return withTrailer(await waitOutcome(conversation, end, waits.questions, WORDING), stillAt);
}

/** Who is still at what: a line for each open task, or for the session that was waited for. */
async function describeProgress({ client, waits }: Conversation, goal: WaitGoal): Promise<string> {
  const open = waits.awaitedBy(goal).filter(({ question }) => !question);
  const lines = open.slice(0, MOST_NAMED).map(async ({ to, task }) => {
    const peek = client.connected && (await client.call("peek", addressOf(to)).catch(() => undefined));
    const activity = peek ? `: ${describeActivity(peek, client.id)}` : "";
    return `\n• ${displayName(to)}${activity}${task ? ` · ${describeTask(task, "of yours")}` : ""}`;
  });
  const more = open.length > MOST_NAMED ? `\n• ${open.length - MOST_NAMED} more` : "";
  return open.length > 0 ? `\nNot finished:${(await Promise.all(lines)).join("")}${more}` : "";
}

async function finishedOutcome(conversation: Conversation, session: Session, showsWords: boolean): Promise<Outcome> {
  const peek = await conversation.client.call("peek", addressOf(session));
  const { batch, keys, passages } = takeMail(conversation, "awaited", WORDING);
  // Its own mail, or a notice about it, says more.
  const hasWritten = batch.some(({ from }) => from.id === session.id);
  const lastWords = showsWords && !hasWritten ? peek.lastWords : undefined;
  return { text: [describePeek(conversation, { ...peek, lastWords }), ...passages], details: { mailKeys: keys } };
}
