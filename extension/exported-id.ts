const REGISTRY = Symbol.for("pi-intercom.session-ids");

/** On globalThis, because pi evaluates this module afresh for each session and each reload. */
function registry(): Map<object, string> {
  const globals = globalThis as { [REGISTRY]?: Map<object, string> };
  globals[REGISTRY] ??= new Map();
  return globals[REGISTRY];
}

/**
 * Sets or, without an `id`, withdraws a session's claim to `PI_INTERCOM_SESSION_ID`.
 * A process has one environment, so the oldest live session has it: a parent, not the children that it hosts.
 */
export function exportId(session: object, id?: string): void {
  const ids = registry();
  if (id === undefined) ids.delete(session);
  else ids.set(session, id);
  const [oldest] = ids.values();
  if (oldest === undefined) delete process.env.PI_INTERCOM_SESSION_ID;
  else process.env.PI_INTERCOM_SESSION_ID = oldest;
}
