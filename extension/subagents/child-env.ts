import { launcherId } from "../exported-id.ts";
import { ownVariables } from "../identity.ts";

/** What a launcher tells a delegated child through the environment. */
export interface Child {
  run: { runId: string; agent: string; index: string };
  /** The supervisor's name or alias at the time of the launch. */
  target: string;
  supervisorSessionId: string | undefined;
  /** The session whose shell started the child. */
  launcherId: string | undefined;
  givenName: string | undefined;
}

function read(name: string): string | undefined {
  return process.env[`PI_SUBAGENT_${name}`]?.trim() || undefined;
}

export function givenName(): string | undefined {
  return ownVariables("name")?.[0];
}

export function readChildEnv(): Child | undefined {
  const [target, runId, agent, index] = ownVariables("run") ?? [];
  if (!target || !runId || !agent || !index) return undefined;
  return {
    run: { runId, agent, index },
    target,
    supervisorSessionId: read("ORCHESTRATOR_SESSION_ID"),
    launcherId: launcherId(),
    givenName: givenName(),
  };
}

/** Where pi-subagents has a channel of its own, its tool must be the one: only that one frees a waiting parent. */
export function offersContactSupervisor(): boolean {
  return readChildEnv() !== undefined && read("SUPERVISOR_CHANNEL_DIR") === undefined;
}
