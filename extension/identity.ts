import type { ExtensionAPI, ExtensionContext, SessionStartEvent } from "@mariozechner/pi-coding-agent";
import { INTERCOM_SESSION_IDENTITY_EVENT, type IntercomSessionIdentityRequestV1 } from "../extension-api.ts";
import { LIMITS } from "../protocol/limits.ts";
import { startOf } from "../util/characters.ts";
import { fingerprint } from "../util/fingerprint.ts";
import { processWide } from "./process-wide.ts";

const CLAIMS = "PI_INTERCOM_CLAIMED";
/** The variables that say who a process is. Those of one group mean something only together. */
const GROUPS = {
  id: ["PI_INTERCOM_STABLE_ID"],
  name: ["PI_SUBAGENT_INTERCOM_SESSION_NAME"],
  firstName: ["PI_INTERCOM_NAME"],
  run: ["PI_SUBAGENT_ORCHESTRATOR_TARGET", "PI_SUBAGENT_RUN_ID", "PI_SUBAGENT_CHILD_AGENT", "PI_SUBAGENT_CHILD_INDEX"],
};

/**
 * The values of a group of variables, unless they were meant for a pi further up, whose shell merely passed them on.
 * The first pi to read them claims them, in a variable that its descendants inherit too.
 */
export function ownVariables(group: keyof typeof GROUPS): string[] | undefined {
  const values = GROUPS[group].map((name) => process.env[name]?.trim() ?? "");
  if (values.includes("")) return undefined;
  const mark = `${fingerprint(`${group} ${values.join("\n")}`).toString(36)}:`;
  const claims = process.env[CLAIMS]?.split(",") ?? [];
  const claim = claims.find((entry) => entry.startsWith(mark));
  if (!claim) process.env[CLAIMS] = [...claims, mark + process.pid].join(",");
  return !claim || claim === mark + process.pid ? values : undefined;
}

export function intercomIdOf(pi: ExtensionAPI, ctx: ExtensionContext, configured: string | undefined): string {
  const chosen = [claimedId(pi), ownVariables("id")?.[0], configured].find(Boolean);
  return chosen ? startOf(chosen, LIMITS.labelChars) : ctx.sessionManager.getSessionId();
}

/** Lets another extension choose the id. */
function claimedId(pi: ExtensionAPI): string | undefined {
  let claimed: string | undefined;
  const request: IntercomSessionIdentityRequestV1 = {
    version: 1,
    claim(id) {
      if (typeof id === "string") claimed ||= id.trim();
    },
  };
  pi.events.emit(INTERCOM_SESSION_IDENTITY_EVENT, request);
  return claimed;
}

/** A token that a session hands on to the one that replaces it, as with `/new`. */
export function terminalToken(reason: SessionStartEvent["reason"]): string {
  const handedOn = reason === "startup" ? undefined : lastToken().value;
  return handedOn ?? crypto.randomUUID().slice(0, 8);
}

export function handOnTerminal(token: string | undefined): void {
  lastToken().value = token;
}

function lastToken(): { value?: string | undefined } {
  return processWide("terminal", () => ({}));
}
