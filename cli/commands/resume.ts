import type { Client } from "../../client/client.ts";
import { closeSessions, describeClosed } from "../../client/close.ts";
import { GO_ON } from "../../client/continue.ts";
import { addressOf } from "../../client/mail/fan-out.ts";
import type { Running } from "../../client/panes/start-session.ts";
import { describeRunning, ensureRunning } from "../../client/panes/start-session.ts";
import { untilOutlook } from "../../client/wait.ts";
import { groupOf } from "../../protocol/addresses.ts";
import { asIntercomError, IntercomError } from "../../protocol/errors.ts";
import { STARTS_FEATURE } from "../../protocol/frames.ts";
import type { Resumable } from "../../protocol/launch.ts";
import { TIMING } from "../../protocol/limits.ts";
import { displayName, refOf } from "../../protocol/names.ts";
import type { Outlook } from "../../protocol/outlook.ts";
import type { SessionRef } from "../../protocol/schemas/session.ts";
import { requirePerson } from "../../system/agent-shell.ts";
import { projectOf } from "../../system/project.ts";
import { oneLine } from "../../util/text.ts";
import { connected, SHARED_NAME } from "../membership.ts";
import type { OutputOptions } from "../output.ts";
import { print } from "../output.ts";

interface Result {
  session: SessionRef;
  /** `manual`: it is another agent's, and `detail` has the command. */
  outcome: "resumed" | "running" | "manual" | "failed";
  detail: string;
}

export async function close(to: string, options: OutputOptions): Promise<void> {
  requirePerson("Closing a session");
  const { ended, error } = await connected({}, (client) => closeSessions(client, to));
  const json = ended.map(({ session, wasRunning, cancelled }) => ({ session: refOf(session), wasRunning, cancelled }));
  if (!error || ended.length > 0) await print(options, json, describeClosed(ended));
  if (error) throw error;
}

export async function resume(to: string, options: OutputOptions): Promise<void> {
  requirePerson("Resuming a session");
  const results = await connected({ name: SHARED_NAME }, async (client) => {
    client.require(STARTS_FEATURE, "resume a session");
    const team = await client.call("resumable", { to: groupOf(to) ? undefined : to, project: projectOf(client.self) });
    if (team.length === 0) {
      const text =
        'No session of this project is known to have had a task. "pi-intercom list --all" shows those that can be resumed by name.';
      throw new IntercomError("E_TARGET_NOT_FOUND", text);
    }
    // Workers first. A lead is then not woken with word of pauses that are over.
    const reopenAll = (isLead: boolean): Promise<Result[]> =>
      Promise.all(team.filter((each) => each.isLead === isLead).map((each) => reopen(client, each)));
    return [...(await reopenAll(false)), ...(await reopenAll(true))];
  });
  await print(options, results, results.map(({ detail }) => oneLine(detail)).join("\n"));
  if (results.some(({ outcome }) => outcome === "failed"))
    throw new IntercomError("E_PANE", "Not every session was resumed.");
}

async function reopen(client: Client, { session, isCutOff }: Resumable): Promise<Result> {
  const name = displayName(session);
  const result = (outcome: Result["outcome"], detail: string): Result => ({ session: refOf(session), outcome, detail });
  try {
    const running = await ensureRunning(client, addressOf(session), { asLead: false });
    if (running.step === "none")
      return result("running", `${name} is ${session.machine ? "on another machine" : "running"}.`);
    const goesOn = isCutOff && (await setGoing(client, running));
    return result("resumed", `${name} was ${describeRunning(running)}.${goesOn ? " It goes on with its task." : ""}`);
  } catch (cause) {
    const { code, message } = asIntercomError(cause);
    return code === "E_UNSUPPORTED" ? result("manual", message) : result("failed", `${name}: ${message}`);
  }
}

/** False for one that its person had stopped, which stays so. */
async function setGoing(client: Client, { session, dialog }: Running): Promise<boolean> {
  const settled = (isEnough: (outlook: Outlook) => boolean): Promise<Outlook | undefined> =>
    untilOutlook(client, session.id, isEnough, { timeoutMs: TIMING.graceMs });
  const isInRun = ({ state }: Outlook): boolean => state?.kind === "working" && !state.isBetweenTurns;
  const first =
    dialog === undefined
      ? await settled((outlook) => outlook.state?.kind !== "working" || isInRun(outlook))
      : undefined;
  if (first?.state?.kind === "stopped") return false;
  if (first && isInRun(first)) return true;
  await client.send(addressOf(session), GO_ON);
  if (dialog === undefined) await settled((outlook) => isInRun(outlook) || !!outlook.stuck);
  return true;
}
