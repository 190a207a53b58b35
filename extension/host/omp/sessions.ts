import type { ExtensionAPI, ExtensionContext, SessionStartEvent } from "@mariozechner/pi-coding-agent";

// pi starts its extensions afresh for each session. oh-my-pi starts them once, and changes the session under them.

type Reason = SessionStartEvent["reason"];
type Handler = (event: { reason?: Reason }, ctx: ExtensionContext) => unknown;
type On = (name: string, handler: Handler) => void;

/** Calls `replace` when another session has taken the place of the last, or the same one has been read again. */
export function followSwitches(
  pi: ExtensionAPI,
  replace: (ctx: ExtensionContext, reason: Reason) => Promise<void>,
): void {
  const on = pi.on.bind(pi) as On;
  let current: string | undefined;
  const switched = (ctx: ExtensionContext, reason: Reason): Promise<void> => {
    const previous = current;
    current = ctx.sessionManager.getSessionId();
    return replace(ctx, current === previous ? "reload" : reason);
  };
  on("session_start", (_, ctx) => {
    current = ctx.sessionManager.getSessionId();
  });
  on("session_switch", ({ reason = "resume" }, ctx) => switched(ctx, reason));
  on("session_branch", (_, ctx) => switched(ctx, "fork"));
  // A switch that fails after its event is undone without one.
  on("before_agent_start", (_, ctx) =>
    current === undefined || current === ctx.sessionManager.getSessionId() ? undefined : switched(ctx, "resume"),
  );
}

/** The API as the present session is to see it. Handlers cannot be removed, so `close` silences them. */
export function scopedToSession(
  pi: ExtensionAPI,
  { sessionManager }: ExtensionContext,
): { pi: ExtensionAPI; close(): void } {
  const id = sessionManager.getSessionId();
  const handlers: Handler[] = [];
  let name: string | undefined;

  const on: On = (event, handler) => {
    const index = handlers.push(handler) - 1;
    (pi.on as On)(event, (...args) => handlers[index]?.(...args));
  };
  // A name is an address, which a title that a model makes up after the first prompt must not change.
  const getSessionName = (): string | undefined => {
    const { titleSource } = sessionManager as { titleSource?: string };
    if (sessionManager.getSessionId() === id && titleSource !== "auto") name = pi.getSessionName();
    return name;
  };
  return { pi: Object.assign(Object.create(pi), { on, getSessionName }), close: () => void handlers.splice(0) };
}
