import { ownVariables } from "../../system/claims.ts";
import { launcherId } from "../exported-id.ts";

/** What a launcher tells a delegated child through the environment. */
export interface Child {
  run: { runId: string; agent: string; index: string };
  /** The supervisor's name or fallback name at the time of the launch. */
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

/**
 * Newer pi-subagents says no more of a child than its intercom id. A background child has its parent's session in a
 * variable, and a foreground one runs in its parent's process.
 */
export function childWithId(id: string): Child | undefined {
  const supervisorSessionId = read("PARENT_SESSION");
  const target = supervisorSessionId ?? process.env.PI_INTERCOM_SESSION_ID;
  const [, agent, number] = /^subagent-(.+?)-[0-9a-f]{8}(?:-[0-9a-f-]{27})?-(\d+)$/.exec(id) ?? [];
  if (!agent || !target || target === id) return undefined;
  const run = { runId: id, agent, index: String(Number(number) - 1) };
  return { run, target, supervisorSessionId, launcherId: undefined, givenName: undefined };
}

/** Where pi-subagents has a channel of its own, its tool must be the one: only that one frees a waiting parent. */
export function offersContactSupervisor(): boolean {
  return readChildEnv() !== undefined && read("SUPERVISOR_CHANNEL_DIR") === undefined;
}
