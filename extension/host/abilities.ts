import { type ExtensionAPI, VERSION } from "@mariozechner/pi-coding-agent";
import { isOlder } from "../../system/version.ts";

/** What the running pi can do. No event can be asked for, so this goes by the release that brought each. */
export interface Abilities {
  /** The run waits for event handlers. Earlier, events trail behind it in a queue. */
  awaitsHandlers: boolean;
  announcesRenames: boolean;
  announcesModels: boolean;
  /** What is steered through RPC gets an `input` event, like what is typed. */
  announcesSteers: boolean;
  /** A tool's result can end the run, with `terminate`. */
  toolsEndRuns: boolean;
  /** `agent_settled` says when a run is over with its retries, and until then pi is not idle. */
  settles: boolean;
  /** A run that a message triggers gets `before_agent_start`, like a typed one. */
  preparesTriggeredRuns: boolean;
}

/** oh-my-pi, a fork with version numbers of its own. Unlike pi, it hands extensions its modules on the API object. */
export function isOmp(pi: ExtensionAPI): boolean {
  return "pi" in pi && "typebox" in pi;
}

export function abilitiesOf(pi: ExtensionAPI): Abilities {
  const isPi = !isOmp(pi);
  const since = (release: string): boolean => isPi && !isOlder(VERSION, release);
  return {
    awaitsHandlers: since("0.75.4"),
    announcesRenames: since("0.80.3"),
    announcesModels: isPi,
    announcesSteers: since("0.86.0"),
    toolsEndRuns: isPi,
    settles: since("0.80.4"),
    preparesTriggeredRuns: since("1.2.0"),
  };
}

/** Subscribes to an event that only newer pi versions have, or only a fork. Elsewhere it never fires. */
export function onNewerEvent<E>(pi: ExtensionAPI, name: string, handler: (event: E) => void): void {
  (pi.on as unknown as (name: string, handler: (event: E) => void) => void)(name, handler);
}
