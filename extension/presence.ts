import type { Usage } from "@mariozechner/pi-ai";
import type { ExtensionAPI, ExtensionContext } from "@mariozechner/pi-coding-agent";
import { fallbackNameOf } from "../protocol/names.ts";
import type { Presence } from "../protocol/schemas/session.ts";
import { ownVariables } from "../system/claims.ts";
import { abilitiesOf, onNewerEvent } from "./host/abilities.ts";
import { givenName } from "./subagents/child-env.ts";

const RENAME_CHECK_MS = 1000;

export interface PresenceOptions {
  pi: ExtensionAPI;
  ctx: ExtensionContext;
  publish(changes: Presence): void;
  /** Publishes the session's present name. */
  checkName(): void;
  guard(work: () => void): void;
}

/** A subagent keeps the name that its launcher gave it, since that is what its parent will write to. */
export function nameOf(pi: ExtensionAPI, id: string): Pick<Presence, "name" | "runtimeFallbackAlias"> {
  const name = givenName() || pi.getSessionName()?.trim() || ownVariables("firstName")?.[0];
  return name ? { name, runtimeFallbackAlias: false } : { name: fallbackNameOf(id), runtimeFallbackAlias: true };
}

/** A session that the intercom has started saves its name, so that it still has it when it is resumed by hand. */
export function keepGivenName(pi: ExtensionAPI): void {
  const [name] = ownVariables("firstName") ?? [];
  if (name && process.env.PI_INTERCOM_KEEPS_NAME && !pi.getSessionName()) pi.setSessionName(name);
}

/** All that the session has used, on any branch. A newer pi also gives a usage to summaries and to tools' results. */
function usageOf({ sessionManager }: ExtensionContext): Pick<Presence, "tokensUsed" | "costUsd"> {
  let [tokens, cost] = [0, 0];
  for (const entry of sessionManager.getEntries()) {
    const { usage } = (entry.type === "message" ? entry.message : entry) as { usage?: Partial<Usage> };
    tokens += (usage?.input ?? 0) + (usage?.output ?? 0) + (usage?.cacheRead ?? 0) + (usage?.cacheWrite ?? 0);
    cost += usage?.cost?.total ?? 0;
  }
  return { tokensUsed: tokens || undefined, costUsd: cost || undefined };
}

/** Keeps the session's name, model, context use and cost published. Returns a function that stops its timer. */
export function followPresence({ pi, ctx, publish, checkName, guard }: PresenceOptions): () => void {
  const showContext = (): void =>
    guard(() => {
      const { percent, tokens, contextWindow } = ctx.getContextUsage() ?? {};
      const contextPct = typeof percent === "number" ? Math.round(percent) : null;
      publish({ contextPct, contextTokens: tokens ?? undefined, contextWindow, ...usageOf(ctx) });
    });

  pi.on("agent_start", () => guard(checkName));
  pi.on("turn_end", showContext);
  pi.on("session_compact", showContext);
  pi.on("model_select", ({ model }) => guard(() => publish({ model: model.id })));
  onNewerEvent(pi, "session_info_changed", () => guard(checkName));
  setImmediate(showContext);

  const { announcesRenames, announcesModels } = abilitiesOf(pi);
  const check = (): void => {
    checkName();
    if (!announcesModels && ctx.model) publish({ model: ctx.model.id });
  };
  const poll = announcesRenames ? undefined : setInterval(() => guard(check), RENAME_CHECK_MS).unref();
  return () => clearInterval(poll);
}
