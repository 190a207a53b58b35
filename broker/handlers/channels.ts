import { IntercomError, messageOf } from "../../protocol/errors.ts";
import type { ClientFrames, Memberships } from "../../protocol/frames.ts";
import { LIMITS } from "../../protocol/limits.ts";
import { displayName } from "../../protocol/names.ts";
import { checkPayload } from "../../protocol/payload.ts";
import { preview } from "../../util/text.ts";
import type { Caller } from "../caller.ts";
import { Channel } from "../channels/channel.ts";
import type { Hub } from "../hub.ts";
import type { Outlet } from "../outlet.ts";

/** Makes these the caller's channels, and no others. */
export function joinChannels(hub: Hub, { outlet, scope }: Caller, memberships: Memberships): void {
  const { audience } = scope;
  const wanted = new Map(memberships.map(({ namespace, ownerEligible }) => [namespace, ownerEligible]));
  for (const namespace of outlet.channels) {
    const channel = audience.channels.get(namespace);
    if (!channel || wanted.has(namespace)) continue;
    outlet.channels.delete(namespace);
    channel.members.delete(outlet);
    if (channel.members.size === 0) audience.channels.delete(namespace);
    else channel.elect();
  }
  for (const [namespace, isEligible] of wanted) {
    const channel =
      audience.channels.get(namespace) ??
      new Channel(audience.outlets, namespace, hub.states.read(scope.id, namespace));
    audience.channels.set(namespace, channel);
    outlet.channels.add(namespace);
    channel.members.set(outlet, isEligible);
    if (!channel.elect()) channel.tellOwner(outlet);
    channel.tellState(outlet);
  }
}

export function publish(caller: Caller, frame: ClientFrames["extension_publish"]): void {
  try {
    const channel = channelOf(caller, frame.namespace);
    const { namespace, payload } = frame;
    const recipients = audienceOf(channel, caller.outlet, frame);
    checkPayload(payload, LIMITS.publishBytes);
    const fromSessionId = caller.joined.session.id;
    const json = JSON.stringify({ type: "extension_message", namespace, fromSessionId, ...channel.ownership, payload });
    const behind = recipients.filter(({ connection }) => connection.swamped);
    for (const { connection } of recipients) if (!connection.swamped) connection.push(json);
    const slow = caller.scope.byId(behind[0]?.sessionId ?? "");
    if (slow) throw refusal(`${displayName(slow.session)} is not reading, and missed a message on ${namespace}.`);
  } catch (error) {
    caller.outlet.connection.reply({ type: "error", error: messageOf(error), code: "E_CHANNEL" });
  }
}

export function commitState(hub: Hub, caller: Caller, frame: ClientFrames["extension_state_commit"]): void {
  const { namespace, ownerEpoch, expectedRevision, payload } = frame;
  const revision = findChannel(caller, namespace)?.state?.revision ?? 0;
  const result = { type: "extension_state_result", namespace, committed: false, revision } as const;
  try {
    const channel = channelOf(caller, namespace);
    if (!channel.isOwnedBy(caller.outlet, ownerEpoch)) throw refusal("Owner validation failed");
    if (expectedRevision !== revision) throw refusal("Revision mismatch");
    checkPayload(payload, LIMITS.channelStateBytes);
    const state = { revision: revision + 1, payload };
    hub.states.write(caller.scope.id, namespace, state, hub.clock.now());
    channel.state = state;
    caller.outlet.connection.reply({ ...result, committed: true, revision: state.revision });
    for (const member of channel.members.keys()) channel.tellState(member);
  } catch (error) {
    caller.outlet.connection.reply({ ...result, reason: messageOf(error) });
  }
}

function findChannel({ outlet, scope }: Caller, namespace: string): Channel | undefined {
  return outlet.channels.has(namespace) ? scope.audience.channels.get(namespace) : undefined;
}

function channelOf(caller: Caller, namespace: string): Channel {
  const channel = findChannel(caller, namespace);
  if (channel) return channel;
  throw refusal(`This session is not a member of "${preview(namespace)}". Register that namespace first.`);
}

function audienceOf(channel: Channel, outlet: Outlet, frame: ClientFrames["extension_publish"]): Outlet[] {
  const { namespace, audience, ownerOnly, ownerEpoch } = frame;
  if (ownerOnly && !channel.isOwnedBy(outlet, ownerEpoch))
    throw refusal(`Only the present owner of ${namespace} can publish that.`);
  if (audience === "capable") return [...channel.members.keys()];
  if (audience !== "owner") throw refusal('The audience must be "owner" or "capable".');
  if (!channel.owner) throw refusal(`${namespace} has no owner. Publish again once it has one.`);
  return [channel.owner.outlet];
}

function refusal(reason: string): IntercomError {
  return new IntercomError("E_CHANNEL", reason);
}
