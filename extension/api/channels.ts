import * as v from "valibot";
import type { Client } from "../../client/client.ts";
import type { IntercomExtensionRegistration } from "../../extension-api.ts";
import { messageOf } from "../../protocol/errors.ts";
import { type BrokerFrame, CHANNELS_FEATURE, Namespace } from "../../protocol/frames.ts";
import { LIMITS } from "../../protocol/limits.ts";
import { parse } from "../../protocol/parse.ts";
import { preview } from "../../util/text.ts";
import { Channel, type Line } from "./channel.ts";

/** The channels that other extensions have registered. They can do so before there is a session. */
export class Channels {
  private readonly channels = new Map<string, Channel>();
  private line: Line | undefined;
  private readonly firstConnection = new AbortController();

  /** pi would only print what a listener throws, so faults go to `warn`. */
  constructor(private readonly warn: (text: string) => void) {}

  /** A payload of another shape is ignored. */
  register(registration: unknown): void {
    if (!isRegistration(registration)) return;
    this.join(registration).catch((error: unknown) =>
      this.warn(
        `An extension failed to register the channel "${preview(registration.namespace)}": ${messageOf(error)}`,
      ),
    );
  }

  /** Without `features`, the connection has been lost. */
  connectionChanged(client: Client, features: string[] | undefined): void {
    this.firstConnection.abort();
    if (!features && !this.line) return;
    this.line = features && { client, supported: features.includes(CHANNELS_FEATURE) };
    if (this.channels.size > 0) this.tellBroker();
    for (const channel of [...this.channels.values()]) channel.connectionChanged();
  }

  receive(frame: BrokerFrame): void {
    for (const channel of [...this.channels.values()]) channel.receive(frame);
  }

  /** All of it happens at once. It is async only so that a failure of `onReady`, now or later, is caught. */
  private async join(registration: IntercomExtensionRegistration): Promise<void> {
    const namespace = parse(Namespace, registration.namespace, "E_CHANNEL", "namespace");
    if (this.channels.has(namespace)) throw new Error("It is already registered. Unregister it first.");
    if (this.channels.size >= LIMITS.channelsPerSession)
      throw new Error(`A session can have ${LIMITS.channelsPerSession}. Unregister one first.`);
    const leave = (): void => {
      this.channels.delete(namespace);
      this.tellBroker();
    };
    const channel = new Channel(registration, () => this.line, leave, this.firstConnection.signal);
    this.channels.set(namespace, channel);
    this.tellBroker();
    const ready = registration.onReady(channel.handle());
    if (this.line) channel.connectionChanged();
    await ready;
  }

  private tellBroker(): void {
    if (!this.line?.supported) return;
    const extensions = [...this.channels].map(([namespace, { registration }]) => ({
      namespace,
      ownerEligible: registration.ownerEligible,
    }));
    this.line.client.write({ type: "extension_capabilities_update", extensions });
  }
}

function isRegistration(payload: unknown): payload is IntercomExtensionRegistration {
  const shape = { namespace: v.string(), ownerEligible: v.boolean(), onReady: v.function(), onEvent: v.function() };
  return v.is(v.object(shape), payload);
}
