import { once } from "node:events";
import { constants } from "node:os";
import { directoryOf, resolveAddress } from "../../protocol/addresses.ts";
import { errnoOf, messageOf } from "../../protocol/errors.ts";
import { ownProjectFirst } from "../../system/own-project-first.ts";
import { spawn } from "../../system/programs.ts";
import { folded } from "../../util/folded.ts";
import { usageError } from "../input.ts";
import { connected } from "../membership.ts";

const FORWARDED_SIGNALS = ["SIGINT", "SIGTERM", "SIGHUP", "SIGQUIT", "SIGUSR2"] as const;

/** Runs a command as a subagent of `supervisor`, and ends as it ends. */
export async function run(
  [command = "", ...args]: string[],
  options: { supervisor: string; agent: string },
): Promise<void> {
  const { supervisor, agent } = options;
  const runId = crypto.randomUUID().slice(0, 8);
  const slug =
    agent
      .toLowerCase()
      .replace(/[^a-z0-9_-]+/g, "-")
      .replace(/^-+|-+$/g, "") || "agent";
  const env = {
    ...process.env,
    PI_SUBAGENT_ORCHESTRATOR_TARGET: supervisor,
    PI_SUBAGENT_ORCHESTRATOR_SESSION_ID: await idOf(supervisor),
    PI_SUBAGENT_RUN_ID: runId,
    PI_SUBAGENT_CHILD_AGENT: agent,
    PI_SUBAGENT_CHILD_INDEX: "0",
    PI_SUBAGENT_INTERCOM_SESSION_NAME: `subagent-${slug}-${runId}-1`,
    // These describe the launcher, if it is itself a session or a subagent.
    PI_SUBAGENT_SUPERVISOR_CHANNEL_DIR: undefined,
    PI_INTERCOM_STABLE_ID: undefined,
    PI_INTERCOM_SESSION_ID: undefined,
  };

  // Listening comes first: a signal between the two steps would end this process and orphan the child.
  for (const signal of FORWARDED_SIGNALS) process.on(signal, () => child.kill(signal));
  const child = spawn(command, args, { env, stdio: "inherit" });
  await once(child, "exit").catch((error: unknown) => {
    throw usageError(
      `Cannot run "${command}": ${errnoOf(error) === "ENOENT" ? "there is no such program" : messageOf(error)}.`,
    );
  });
  process.exitCode = child.signalCode ? 128 + constants.signals[child.signalCode] : (child.exitCode ?? 1);
}

/** Pins a supervisor that is there now. Otherwise the child looks for it, and reports what it finds. */
function idOf(to: string): Promise<string | undefined> {
  return connected({}, async (client) => {
    const sessions = await client.call("list", { far: true });
    // Among namesakes, the one whose shell this is.
    const launcher = sessions.find(({ id }) => id === process.env.PI_INTERCOM_SESSION_ID);
    if (launcher && folded(launcher.name) === folded(to.trim())) return launcher.id;
    return resolveAddress(ownProjectFirst(directoryOf(sessions), client.self, { to }), { to }, client.id).session.id;
  }).catch(() => undefined);
}
