import { setTimeout as sleep } from "node:timers/promises";
import type { Client } from "../../client/client.ts";
import type {
  IntercomExtensionChannel,
  IntercomExtensionEvent,
  IntercomExtensionOwner,
  IntercomExtensionRegistration,
  IntercomExtensionState,
} from "../../extension-api.ts";
import { IntercomError } from "../../protocol/errors.ts";
import type { BrokerFrame } from "../../protocol/frames.ts";
import { LIMITS } from "../../protocol/limits.ts";
import { checkPayload } from "../../protocol/payload.ts";

const FIRST_CONNECTION_MS = 10_000;

/** A connection, for as long as it lasts. */
export interface Line {
  client: Client;
  /** Its broker has channels. */
  supported: boolean;
}

export class Channel {
  private owner: IntercomExtensionOwner | undefined;
  private state: IntercomExtensionState | undefined;
  private scope: string | undefined;
  private isRegistered = true;

  constructor(
    readonly registration: IntercomExtensionRegistration,
    private readonly line: () => Line | undefined,
    private readonly onLeft: () => void,
    /** Aborts when the session first connects, or ends. */
    private readonly hasConnected: AbortSignal,
  ) {}

  /** What the other extension holds. Its functions work when detached from it. */
  handle(): IntercomExtensionChannel {
    return {
      namespace: this.registration.namespace,
      snapshot: () => ({
        ...this.connection(),
        ...(this.owner && { owner: this.owner }),
        ...(this.state && { state: this.state }),
      }),
      publish: (payload, { audience = "owner", ownerOnly } = {}) => this.publish(payload, audience, ownerOnly),
      commitState: (payload, expectedRevision) => this.commitState(payload, expectedRevision),
      listSessions: async () => {
        await sleep(FIRST_CONNECTION_MS, undefined, { signal: this.hasConnected }).catch(() => undefined);
        return this.requireLine().client.call("list", {});
      },
      unregister: () => this.unregister(),
    };
  }

  connectionChanged(): void {
    const connection = this.connection();
    const line = this.line();
    // Each scope has a state of its own.
    if (line && line.client.scope !== this.scope) [this.scope, this.state] = [line.client.scope, undefined];
    this.owner = undefined;
    this.emit({ type: "connection", ...connection });
    if (!connection.connected) this.emit({ type: "owner" });
  }

  receive(frame: BrokerFrame): void {
    if ("namespace" in frame && frame.namespace !== this.registration.namespace) return;
    switch (frame.type) {
      case "extension_owner":
        this.owner = ownerIn(frame).owner;
        this.emit({ type: "owner", ...ownerIn(frame) });
        break;
      case "extension_message":
        this.emit({ type: "message", fromSessionId: frame.fromSessionId, ...ownerIn(frame), payload: frame.payload });
        break;
      case "extension_state":
        this.state = { revision: frame.revision, payload: frame.payload };
        this.emit({ type: "state", state: this.state });
        break;
      case "extension_state_result": {
        const { committed, revision, reason } = frame;
        this.emit({ type: "state_result", committed, revision, ...(reason !== undefined && { reason }) });
        break;
      }
      case "session_left":
        this.emit({ type: frame.type, sessionId: frame.sessionId });
        break;
      case "session_joined":
      case "presence_update":
        this.emit({ type: frame.type, session: frame.session });
    }
  }

  private connection(): { connected: boolean; supported: boolean } {
    const line = this.isRegistered ? this.line() : undefined;
    return { connected: line !== undefined, supported: line?.supported ?? false };
  }

  private publish(payload: unknown, audience: string, ownerOnly: boolean | undefined): void {
    const client = this.requireSupport();
    const { namespace } = this.registration;
    if (ownerOnly && !this.owner) throw this.refusal('has no known owner. Wait for an "owner" event');
    checkPayload(payload, LIMITS.publishBytes);
    const ownerEpoch = ownerOnly ? this.owner?.epoch : undefined;
    client.write({ type: "extension_publish", namespace, audience, ownerOnly, ownerEpoch, payload });
  }

  private commitState(payload: unknown, expectedRevision = this.state?.revision ?? 0): void {
    const client = this.requireSupport();
    const { namespace } = this.registration;
    if (this.owner?.sessionId !== client.id)
      throw this.refusal("is not owned by this session. Publish to its owner instead");
    checkPayload(payload, LIMITS.channelStateBytes);
    client.write({
      type: "extension_state_commit",
      namespace,
      ownerEpoch: this.owner.epoch,
      expectedRevision,
      payload,
    });
  }

  private unregister(): void {
    if (!this.isRegistered) return;
    this.isRegistered = false;
    this.owner = undefined;
    this.onLeft();
  }

  private requireLine(): Line {
    if (!this.isRegistered) throw this.refusal("has been unregistered. Register again for a new handle");
    const line = this.line();
    if (!line) throw this.refusal('is offline. Wait for a "connection" event');
    return line;
  }

  private requireSupport(): Client {
    const { client, supported } = this.requireLine();
    if (!supported) throw this.refusal("is not supported by the running broker. Update the sessions that started it");
    return client;
  }

  private refusal(why: string): IntercomError {
    return new IntercomError("E_CHANNEL", `The channel ${this.registration.namespace} ${why}.`);
  }

  /** One extension's failure must not reach the connection, the other extensions, or pi. */
  private emit(event: IntercomExtensionEvent): void {
    if (this.isRegistered) (async () => this.registration.onEvent(event))().catch(() => undefined);
  }
}

function ownerIn({ ownerId, ownerEpoch }: { ownerId?: string; ownerEpoch?: string }): {
  owner?: IntercomExtensionOwner;
} {
  return ownerId && ownerEpoch ? { owner: { sessionId: ownerId, epoch: ownerEpoch } } : {};
}
