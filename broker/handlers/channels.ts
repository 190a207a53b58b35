import { IntercomError, messageOf } from "../../protocol/errors.ts";
import type { ClientFrames, Memberships } from "../../protocol/frames.ts";
import { LIMITS } from "../../protocol/limits.ts";
import { displayName } from "../../protocol/names.ts";
import { checkPayload } from "../../protocol/payload.ts";
import { preview } from "../../protocol/text.ts";
import { Channel } from "../channels/channel.ts";
import type { Hub } from "../hub.ts";
import type { Peer } from "../outlet.ts";

/** Makes these the peer's channels, and no others. */
export function joinChannels(hub: Hub, peer: Peer, memberships: Memberships): void {
  const { scope, channels } = peer;
  const wanted = new Map(memberships.map(({ namespace, ownerEligible }) => [namespace, ownerEligible]));
  for (const [namespace, channel] of channels) {
    if (wanted.has(namespace)) continue;
    channels.delete(namespace);
    channel.members.delete(peer);
    if (channel.members.size === 0) scope.channels.delete(namespace);
    else channel.elect();
  }
  for (const [namespace, isEligible] of wanted) {
    const channel =
      scope.channels.get(namespace) ?? new Channel(scope, namespace, hub.states.read(scope.id, namespace));
    scope.channels.set(namespace, channel);
    channels.set(namespace, channel);
    channel.members.set(peer, isEligible);
    if (!channel.elect()) channel.tellOwner(peer);
    channel.tellState(peer);
  }
  scope.reviewWatcher(peer);
}

export function publish(peer: Peer, frame: ClientFrames["extension_publish"]): void {
  try {
    const channel = channelOf(peer, frame.namespace);
    const { namespace, payload } = frame;
    const recipients = audienceOf(channel, peer, frame);
    checkPayload(payload, LIMITS.publishBytes);
    const fromSessionId = peer.joined.session.id;
    const json = JSON.stringify({ type: "extension_message", namespace, fromSessionId, ...channel.ownership, payload });
    const behind = recipients.filter(({ connection }) => connection.swamped);
    for (const { connection } of recipients) if (!connection.swamped) connection.push(json);
    if (behind[0])
      throw refusal(`${displayName(behind[0].joined.session)} is not reading, and missed a message on ${namespace}.`);
  } catch (error) {
    peer.connection.reply({ type: "error", error: messageOf(error), code: "E_CHANNEL" });
  }
}

export function commitState(hub: Hub, peer: Peer, frame: ClientFrames["extension_state_commit"]): void {
  const { namespace, ownerEpoch, expectedRevision, payload } = frame;
  const revision = peer.channels.get(namespace)?.state?.revision ?? 0;
  const result = { type: "extension_state_result", namespace, committed: false, revision } as const;
  try {
    const channel = channelOf(peer, namespace);
    if (!channel.isOwnedBy(peer, ownerEpoch)) throw refusal("Owner validation failed");
    if (expectedRevision !== revision) throw refusal("Revision mismatch");
    checkPayload(payload, LIMITS.channelStateBytes);
    const state = { revision: revision + 1, payload };
    hub.states.write(peer.scope.id, namespace, state, hub.clock.now());
    channel.state = state;
    peer.connection.reply({ ...result, committed: true, revision: state.revision });
    for (const member of channel.members.keys()) channel.tellState(member);
  } catch (error) {
    peer.connection.reply({ ...result, reason: messageOf(error) });
  }
}

function channelOf({ channels }: Peer, namespace: string): Channel {
  const channel = channels.get(namespace);
  if (channel) return channel;
  throw refusal(`This session is not a member of "${preview(namespace)}". Register that namespace first.`);
}

function audienceOf(channel: Channel, peer: Peer, frame: ClientFrames["extension_publish"]): Peer[] {
  const { namespace, audience, ownerOnly, ownerEpoch } = frame;
  if (ownerOnly && !channel.isOwnedBy(peer, ownerEpoch))
    throw refusal(`Only the present owner of ${namespace} can publish that.`);
  if (audience === "capable") return [...channel.members.keys()];
  if (audience !== "owner") throw refusal('The audience must be "owner" or "capable".');
  if (!channel.owner) throw refusal(`${namespace} has no owner. Publish again once it has one.`);
  return [channel.owner.peer];
}

function refusal(reason: string): IntercomError {
  return new IntercomError("E_CHANNEL", reason);
}
