import { continueSessions, describeContinue } from "../../client/continue.ts";
import type { Attempt } from "../../client/mail/fan-out.ts";
import { describeStop, stopSessions } from "../../client/stop.ts";
import { IntercomError } from "../../protocol/errors.ts";
import { refOf, shortId } from "../../protocol/names.ts";
import { requirePerson } from "../../system/agent-shell.ts";
import { oneLine } from "../../util/text.ts";
import { connected, SHARED_NAME } from "../membership.ts";
import { type OutputOptions, print } from "../output.ts";

export async function stop(to: string, options: OutputOptions): Promise<void> {
  const attempts = await connected({}, (client) => stopSessions(client, to, whoAsks()));
  await report(attempts, "wasRunning", describeStop, options);
}

export async function goOn(to: string, options: OutputOptions): Promise<void> {
  requirePerson("Letting a session go on");
  const attempts = await connected({ name: SHARED_NAME }, (client) => continueSessions(client, to));
  await report(attempts, "goesOn", describeContinue, options);
}

/** Prints the results, each under `field` in JSON, and then fails if any attempt has. */
async function report(
  attempts: Attempt<boolean>[],
  field: string,
  describe: (attempt: Attempt<boolean>) => string,
  options: OutputOptions,
): Promise<void> {
  const done = attempts.filter((attempt) => "result" in attempt);
  const errors = attempts.flatMap((attempt) => ("error" in attempt ? attempt.error : []));
  const summaries = done.map(({ session, result }) => ({ session: refOf(session), [field]: result }));
  if (done.length > 0) await print(options, summaries, done.map((each) => oneLine(describe(each))).join("\n"));
  if (errors[0]) throw new IntercomError(errors[0].code, errors.map(({ message }) => message).join(" "));
}

/** A model can run the command too, from its session's shell, and that must not pass for a person. */
function whoAsks(): string {
  const { PI_INTERCOM_SESSION_ID: sessionId, USER, USERNAME } = process.env;
  const who = sessionId ? `a shell of session ${shortId(sessionId)}` : (USER ?? USERNAME ?? "a shell");
  return `${oneLine(who, 100)} with pi-intercom stop`;
}
