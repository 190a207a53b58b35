import type { ExtensionAPI } from "@mariozechner/pi-coding-agent";
import {
  INTERCOM_EXTENSION_REGISTER_EVENT,
  INTERCOM_EXTENSION_REGISTRY_READY_EVENT,
  INTERCOM_OUTBOX_REQUEST_EVENT,
} from "../../extension-api.ts";
import type { SessionParts } from "../parts.ts";
import { Channels } from "./channels.ts";
import { Outbox } from "./outbox.ts";

export interface Api {
  channels: Channels;
  /** What went wrong before there was a session to say it in. */
  warnings: string[];
  /** Ends what was asked of the session, and goes on listening for the next one. */
  endRequests(): void;
  close(): void;
}

/** Listens for other extensions. Nothing further happens unless one of them speaks. */
export function serveExtensions(pi: ExtensionAPI, session: () => SessionParts | undefined): Api {
  const warnings: string[] = [];
  const channels = new Channels((text) => (session() ? session()?.warnOnce(text) : warnings.push(text)));
  const outbox = new Outbox(pi, session);
  const subscriptions = [
    pi.events.on(INTERCOM_EXTENSION_REGISTER_EVENT, (payload) => channels.register(payload)),
    pi.events.on(INTERCOM_OUTBOX_REQUEST_EVENT, (payload) => outbox.request(payload)),
  ];
  pi.events.emit(INTERCOM_EXTENSION_REGISTRY_READY_EVENT, { version: 1 });
  const close = (): void => {
    outbox.close();
    // Old pi keeps its listeners through a reload.
    for (const unsubscribe of subscriptions) unsubscribe();
  };
  return { channels, warnings, endRequests: () => outbox.close(), close };
}
