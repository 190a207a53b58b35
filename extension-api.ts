// What other pi extensions use to work with the intercom, through `pi.events`. docs/extensions.md explains it.
import type { SessionInfo } from "./types.ts";

export const INTERCOM_EXTENSION_REGISTER_EVENT = "intercom:extension-register";
export const INTERCOM_EXTENSION_REGISTRY_READY_EVENT = "intercom:extension-registry-ready";
export const INTERCOM_OUTBOX_REQUEST_EVENT = "intercom:outbox-request";
export const INTERCOM_OUTBOX_RESULT_EVENT = "intercom:outbox-result";
export const INTERCOM_SESSION_IDENTITY_EVENT = "intercom:session-identity";

export interface IntercomExtensionOwner {
  sessionId: string;
  /** New whenever the owner, or its connection, changes. */
  epoch: string;
}

export interface IntercomExtensionState {
  revision: number;
  payload: unknown;
}

export type IntercomExtensionEvent =
  | { type: "connection"; connected: boolean; supported: boolean }
  | { type: "owner"; owner?: IntercomExtensionOwner }
  | { type: "message"; fromSessionId: string; owner?: IntercomExtensionOwner; payload: unknown }
  | { type: "state"; state: IntercomExtensionState }
  | { type: "state_result"; committed: boolean; revision: number; reason?: string }
  | { type: "session_joined"; session: SessionInfo }
  | { type: "session_left"; sessionId: string }
  | { type: "presence_update"; session: SessionInfo };

export interface IntercomExtensionChannel {
  readonly namespace: string;
  snapshot(): {
    connected: boolean;
    supported: boolean;
    owner?: IntercomExtensionOwner;
    state?: IntercomExtensionState;
  };
  /** To the owner, or with `"capable"` to every member. `ownerOnly`: only if this session is still the owner. */
  publish(payload: unknown, options?: { audience?: "owner" | "capable"; ownerOnly?: boolean }): void;
  /** For the owner. The outcome comes as a `state_result` event. */
  commitState(payload: unknown, expectedRevision?: number): void;
  /** Every connected session in the scope, members or not. */
  listSessions(): Promise<SessionInfo[]>;
  unregister(): void;
}

export interface IntercomExtensionRegistration {
  namespace: string;
  ownerEligible: boolean;
  onReady(channel: IntercomExtensionChannel): void;
  onEvent(event: IntercomExtensionEvent): void;
}

export interface IntercomOutboxRequestV1 {
  version: 1;
  requestId: string;
  extensionId: string;
  extensionName: string;
  to: string;
  message: string;
}
export type IntercomOutboxRequest = IntercomOutboxRequestV1;

export type IntercomOutboxResultStatus = "sent" | "rejected" | "blocked" | "failed";
export type IntercomOutboxResultCode =
  | "invalid_request"
  | "duplicate_request"
  | "user_cancelled"
  | "confirmation_unavailable"
  | "target_not_found"
  | "target_ambiguous"
  | "self_target"
  | "session_unavailable"
  | "session_ended"
  | "delivery_failed";

export interface IntercomOutboxResultV1 {
  version: 1;
  requestId: string;
  status: IntercomOutboxResultStatus;
  code?: IntercomOutboxResultCode;
  extensionId?: string;
  extensionName?: string;
  messageId?: string;
  detail?: string;
}
export type IntercomOutboxResult = IntercomOutboxResultV1;

export interface IntercomSessionIdentityRequestV1 {
  version: 1;
  /** Counts only during the event, and only the first claim does. */
  claim(id: string): void;
}
