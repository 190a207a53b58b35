// What the person has told a worker stays with its task, and goes to the lead with the result. What they have told a
// lead goes to each worker with the lead's next message. Neither then has to take the other's word for it.

import { LIMITS } from "../../protocol/limits.ts";
import type { UserAnswer } from "../../protocol/schemas/message.ts";
import type { Ledger } from "../ledger.ts";
import type { LiveMail, Member } from "../sessions/members.ts";

/** After this long, what a lead writes is unlikely to be about its answer. */
const FRESH_MS = 3_600_000;

/** Undefined if there are none. */
export function userAnswersOf(tasks: LiveMail[], more: UserAnswer[] = []): UserAnswer[] | undefined {
  const all = [...tasks.flatMap(({ standing }) => standing.userAnswers ?? []), ...more];
  const distinct = new Map(all.map((each) => [JSON.stringify(each), each]));
  return distinct.size > 0 ? [...distinct.values()].slice(-LIMITS.userAnswers) : undefined;
}

export function noteUserAnswers(ledger: Ledger, tasks: LiveMail[], answers: UserAnswer[]): void {
  for (const task of tasks.filter(({ isTakenUp }) => isTakenUp))
    ledger.update(task, { userAnswers: userAnswersOf([task], answers) });
}

export function keepForWorkers(lead: Member, answer: UserAnswer, at: number): void {
  lead.userAnswers = [...(lead.userAnswers ?? []), { answer, at, shownTo: new Set<string>() }].slice(
    -LIMITS.userAnswers,
  );
}

/** The lead's recent answers that this worker has not been shown, and now is. */
export function takeForWorker(
  { userAnswers = [] }: Member,
  { session }: Member,
  now: number,
): UserAnswer[] | undefined {
  const unseen = userAnswers.filter(({ at, shownTo }) => now - at < FRESH_MS && !shownTo.has(session.id));
  for (const { shownTo } of unseen) shownTo.add(session.id);
  return unseen.length > 0 ? unseen.map(({ answer }) => answer) : undefined;
}
