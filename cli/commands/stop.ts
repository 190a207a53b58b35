import { describeStop, stopSessions } from "../../client/stop.ts";
import { IntercomError } from "../../protocol/errors.ts";
import { refOf, shortId } from "../../protocol/names.ts";
import { oneLine } from "../../util/text.ts";
import { connected } from "../membership.ts";
import { type OutputOptions, print } from "../output.ts";

export async function stop(to: string, options: OutputOptions): Promise<void> {
  const attempts = await connected({}, (client) => stopSessions(client, to, whoAsks()));
  const done = attempts.filter((attempt) => "result" in attempt);
  const errors = attempts.flatMap((attempt) => ("error" in attempt ? attempt.error : []));
  const summaries = done.map(({ session, result }) => ({ session: refOf(session), wasRunning: result }));
  if (done.length > 0) await print(options, summaries, done.map((each) => oneLine(describeStop(each))).join("\n"));
  if (errors[0]) throw new IntercomError(errors[0].code, errors.map(({ message }) => message).join(" "));
}

/** A model can run the command too, from its session's shell, and that must not pass for a person. */
function whoAsks(): string {
  const { PI_INTERCOM_SESSION_ID: sessionId, USER, USERNAME } = process.env;
  const who = sessionId ? `a shell of session ${shortId(sessionId)}` : (USER ?? USERNAME ?? "a shell");
  return `${oneLine(who, 100)} with pi-intercom stop`;
}
