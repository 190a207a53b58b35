// What the person has told a worker stays with its task, and goes to the lead with the result. The lead then need not
// take the worker's word for it.

import { LIMITS } from "../../protocol/limits.ts";
import type { UserAnswer } from "../../protocol/schemas.ts";
import type { Ledger } from "../ledger.ts";
import type { LiveMail } from "../sessions/members.ts";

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
