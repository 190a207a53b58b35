import type { ExtensionAPI, ExtensionContext } from "@mariozechner/pi-coding-agent";
import type { Client } from "../client/client.ts";
import type { Conversation } from "../conversation/conversation.ts";
import type { Settings } from "../system/config.ts";
import type { Host } from "./host/host.ts";
import type { Transcript } from "./mail/transcript.ts";

/** What a session offers the parts that it starts. Each part picks the few that it uses. */
export interface SessionParts {
  readonly pi: ExtensionAPI;
  readonly ctx: ExtensionContext;
  readonly settings: Settings;
  readonly client: Client;
  readonly conversation: Conversation;
  readonly transcript: Transcript;
  readonly host: Host;
  /** Aborts when the session ends. */
  readonly ended: AbortSignal;
  /** Runs `work` unless the session has ended, and keeps any failure from reaching pi. */
  guard(work: () => void): void;
  onEnd(cleanUp: () => void): void;
  /** Adds an entry that the model does not see. */
  record(type: string, data: object): void;
  /** Tells the person, where there is one. */
  notify(text: string, level?: "info" | "warning" | "error"): void;
  warnOnce(text: string): void;
}
