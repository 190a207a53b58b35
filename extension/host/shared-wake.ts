import type { ExtensionContext } from "@mariozechner/pi-coding-agent";

const KEY = Symbol.for("pi.idle-wake.v1");
const CLAIM_MS = 10_000;

type Claims = WeakMap<object, { sessionId: string; sentAt?: number }>;

/** Extensions that wake idle sessions, such as pi-subagents, take turns through this, since pi refuses a second prompt. */
function claims(): Claims {
  const globals = globalThis as { [KEY]?: Claims };
  globals[KEY] ??= new WeakMap();
  return globals[KEY];
}

/** Takes the turn and returns 0, or returns how much longer another extension may have it. */
export function claimWake({ sessionManager }: ExtensionContext): number {
  const sessionId = sessionManager.getSessionId();
  const claim = claims().get(sessionManager);
  const age = claim?.sessionId === sessionId ? Date.now() - (claim.sentAt ?? 0) : CLAIM_MS;
  if (age >= 0 && age < CLAIM_MS) return CLAIM_MS - age;
  if (claim?.sessionId === sessionId) claim.sentAt = Date.now();
  else claims().set(sessionManager, { sessionId, sentAt: Date.now() });
  return 0;
}

export function releaseWake({ sessionManager }: ExtensionContext): void {
  delete claims().get(sessionManager)?.sentAt;
}
