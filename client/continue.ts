// Letting a stopped or paused session go on, which only a person can ask for.

import { groupOf } from "../protocol/addresses.ts";
import { IntercomError } from "../protocol/errors.ts";
import { displayName } from "../protocol/names.ts";
import { stateOf } from "../protocol/old-fields.ts";
import type { Peek } from "../protocol/requests.ts";
import type { Session } from "../protocol/schemas/session.ts";
import { isHalted, PERSON, predicateOf } from "../protocol/state.ts";
import type { Client, Draft } from "./client.ts";
import type { Attempt } from "./mail/fan-out.ts";
import { addressOf, everyoneElse, fanOut } from "./mail/fan-out.ts";

export const GO_ON: Draft = {
  content: { text: "Go on where you left off. This needs no reply." },
  kind: "info",
  byHand: true,
};

/** Each result says whether that session had been halted, and has been told to go on. */
export async function continueSessions(client: Client, to: string): Promise<Attempt<boolean>[]> {
  const sessions = groupOf(to)
    ? (await everyoneElse(client, { to })).filter(({ isAgent }) => isAgent)
    : [(await client.call("peek", { to })).session];
  if (sessions.length === 0) throw new IntercomError("E_TARGET_NOT_FOUND", `No agent is connected in ${to}.`);
  return fanOut(sessions, async (session) => {
    if (!awaitsWord(await client.call("peek", addressOf(session)))) return false;
    await client.send(addressOf(session), { ...GO_ON, resumes: true });
    return true;
  });
}

export function describeContinue(attempt: Attempt<boolean>): string {
  if ("error" in attempt) return attempt.error.message;
  const { session, result } = attempt;
  return result ? `${displayName(session)} goes on.` : `${describeAsItIs(session)}, so it was left alone.`;
}

/** Whether it stands still until someone writes to it. Throws for a session that mail cannot set going. */
function awaitsWord({ session, tasks }: Peek): boolean {
  const state = stateOf(session);
  const refusal = (advice: string): IntercomError =>
    new IntercomError("E_TARGET_UNABLE", `${describeAsItIs(session)}. ${advice}`);
  if (state?.kind === "away") throw refusal('Open it again with "pi-intercom resume".');
  if (state?.kind === "stranded" && tasks.length > 0) throw refusal("Restore that folder first.");
  if (state?.kind === "needs-person" && state.for === "answer") throw refusal('Answer that with "pi-intercom answer".');
  if (state?.kind === "stopped" && session.machine && !session.hasPerson)
    throw refusal("Its link is not trusted with what a person says, so run this on its own machine.");
  const isAtDialog = state?.kind === "needs-person" && state.for === "dialog";
  if (isAtDialog || state?.kind === "suspended" || state?.kind === "unwakeable")
    throw refusal("See to it in its own terminal.");
  const isCutShort = state?.kind === "idle" && tasks.some(({ isPaused }) => isPaused);
  return isCutShort || isHalted(state);
}

function describeAsItIs(session: Session): string {
  const state = stateOf(session);
  return `${displayName(session)} ${state ? predicateOf(state, PERSON) : "is no agent"}`;
}
