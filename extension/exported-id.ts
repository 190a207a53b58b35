import { processWide } from "./process-wide.ts";

/** The id of the session whose shell started this process, if one did. Read before this process sets its own. */
export function launcherId(): string | undefined {
  return processWide("launcher-id", () => process.env.PI_INTERCOM_SESSION_ID ?? "") || undefined;
}

/**
 * Sets or, without an `id`, withdraws a session's claim to `PI_INTERCOM_SESSION_ID`.
 * A process has one environment, so the oldest live session has it: a parent, not the children that it hosts.
 */
export function exportId(session: object, id?: string): void {
  launcherId();
  const ids = processWide("session-ids", () => new Map<object, string>());
  if (id === undefined) ids.delete(session);
  else ids.set(session, id);
  const [oldest] = ids.values();
  if (oldest === undefined) delete process.env.PI_INTERCOM_SESSION_ID;
  else process.env.PI_INTERCOM_SESSION_ID = oldest;
}
