import type { ExtensionAPI, ExtensionContext, SessionStartEvent } from "@mariozechner/pi-coding-agent";
import { INTERCOM_SESSION_IDENTITY_EVENT, type IntercomSessionIdentityRequestV1 } from "../extension-api.ts";
import { LIMITS } from "../protocol/limits.ts";
import { ownVariables } from "../system/claims.ts";
import { startOf } from "../util/characters.ts";
import { processWide } from "./process-wide.ts";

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
