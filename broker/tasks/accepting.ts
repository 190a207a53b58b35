// What accepting a message does to the tasks.

import { IntercomError } from "../../protocol/errors.ts";
import { LIMITS } from "../../protocol/limits.ts";
import { displayName } from "../../protocol/names.ts";
import { tellsOfRuns } from "../../protocol/old-fields.ts";
import type { Params } from "../../protocol/requests.ts";
import type { Message } from "../../protocol/schemas/message.ts";
import type { Ledger } from "../ledger.ts";
import type { LiveMail, Member } from "../sessions/members.ts";
import { isModel } from "../sessions/members.ts";
import { successorOf } from "../sessions/seats.ts";
import type { Meaning } from "./kinds.ts";
import { meaningOf } from "./kinds.ts";
import { userAnswersOf } from "./user-answers.ts";

type Parties = { from: Member; to: Member };

export function meaningFor(
  { endedTasks }: Ledger,
  { from, to }: Parties,
  { message, worksFor }: Params<"send">,
  isAnswer: boolean,
): Meaning<LiveMail> {
  const [scope, fromId, toId] = [from.scope.id, from.session.id, to.session.id];
  const { replyTo = "" } = message;
  const given = from.tasks.size === 0 ? [] : from.heldTasks.filter(({ lead }) => successorOf(lead) === to);
  const isPlain = !worksFor && !message.kind && given.length === 0;
  if (isPlain) return { kind: "info" };

  const repliedOpen = given.find(({ id }) => id === replyTo);
  const repliedEnded = endedTasks.find(scope, toId, replyTo);
  const hasLedIt = from.givenTasks.some((task) => task.to === to) || !!endedTasks.lastBetween(scope, fromId, toId);
  const mayLeadUnmarked =
    !tellsOfRuns(to.session) && !hasLedIt && [...to.recentSends.values()].some((sent) => sent.to === fromId);
  const meaning = meaningOf(message, {
    held: given.filter(({ isTakenUp }) => isTakenUp),
    repliedOpen,
    repliedEnded,
    lastEnded: endedTasks.lastBetween(scope, toId, fromId),
    repliesToWork: !!(repliedOpen || repliedEnded) || endedTasks.isResult(scope, fromId, replyTo),
    isAnswer: isAnswer || message.question !== undefined,
    // A model of a release before 1.2 does not say that it is one as it writes.
    isFromModel: worksFor !== undefined || (given.length > 0 && !tellsOfRuns(from.session)),
    isToModel: worksFor !== undefined && isModel(to.session),
    servesIt: mayLeadUnmarked || (worksFor ?? []).some((id) => [id, successorIdOf(from, id)].includes(toId)),
  });
  // A worker that cannot tell of its runs will never say whether work followed.
  return meaning.kind === "result" && !tellsOfRuns(from.session) ? { ...meaning, isSure: true } : meaning;
}

function successorIdOf({ scope }: Member, id: string): string | undefined {
  const member = scope.byId(id);
  return member && successorOf(member).session.id;
}

/** The fields that tell the recipient and the sender what the message is. */
export function marksFor(
  meaning: Meaning<LiveMail>,
): Pick<Message, "task" | "resultOf" | "isLateResult" | "userAnswers"> {
  const tasks = meaning.kind === "result" ? meaning.tasks : meaning.kind === "late-result" ? [meaning.task] : undefined;
  return {
    task: meaning.kind === "task" || undefined,
    resultOf: tasks?.map(({ id }) => id),
    isLateResult: meaning.kind === "late-result" || undefined,
    userAnswers: meaning.kind === "result" ? userAnswersOf(meaning.tasks) : undefined,
  };
}

export function checkRoomForTask({ from, to }: Parties): void {
  if (Math.max(from.tasks.size, to.tasks.size) < LIMITS.openTasks) return;
  const isLeadFull = from.givenTasks.length >= LIMITS.openTasks;
  if (!isLeadFull && to.heldTasks.length < LIMITS.openTasks) return;
  const who = isLeadFull ? "This session has given" : `${displayName(to.session)} holds`;
  const text = `${who} ${LIMITS.openTasks} tasks that are still open, which is the limit. Wait for some to end, cancel some, or send this with kind "info".`;
  throw new IntercomError("E_TOO_MANY_TASKS", text);
}
