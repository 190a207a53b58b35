import { IntercomError } from "../../protocol/errors.ts";
import { CLIENT_FRAMES, type ClientFrame, type ClientFrames, typeIn } from "../../protocol/frames.ts";
import { parse } from "../../protocol/schemas.ts";
import type { Hub } from "../hub.ts";
import { endAsk } from "../mail/asks.ts";
import { passOnReceipt } from "../mail/version1-receipts.ts";
import type { Peer } from "../outlet.ts";
import { depart } from "../sessions/departure.ts";
import { ack } from "./ack.ts";
import { commitState, joinChannels, publish } from "./channels.ts";
import { presence } from "./presence.ts";
import { request } from "./requests.ts";
import { cancelV1, sendV1 } from "./version1.ts";

/** The frames that need a registration. */
type PeerFrames = Omit<ClientFrames, "register" | "link" | "health">;
type Handlers = { [T in keyof PeerFrames]: (hub: Hub, peer: Peer, frame: PeerFrames[T]) => void | Promise<void> };

const HANDLERS: Handlers = {
  request,
  ack: (hub, peer, frame) => ack(hub, peer.joined, frame),
  presence: (hub, peer, frame) => presence(hub, peer.joined, frame),
  unregister(hub, peer, { returning }) {
    // Departing writes all that was deferred, so the hang-up tells the client that its last acknowledgements are stored.
    depart(hub, peer, returning ? "returning" : "gone");
    peer.connection.end();
  },
  send: sendV1,
  cancel_message: cancelV1,
  cancel_ask: (hub, peer, { messageId }) => endAsk(hub, peer.joined, messageId, "cancelled"),
  list: (_, { connection, scope }, { requestId }) =>
    connection.reply({ type: "sessions", requestId, sessions: scope.liveSessions() }),
  message_receipt: (_, peer, { receipt }) => passOnReceipt(peer, receipt),
  extension_capabilities_update: (hub, { joined }, { extensions }) =>
    joined.peer && joinChannels(hub, joined.peer, extensions),
  extension_publish: (_, peer, frame) => publish(peer, frame),
  extension_state_commit: commitState,
};

/** Throws `E_PROTOCOL` unless `raw` is a well-formed frame of a known type. */
export function parseFrame(raw: unknown): ClientFrame {
  const type = typeIn(CLIENT_FRAMES, raw);
  if (type) return parse(CLIENT_FRAMES[type], raw, "E_PROTOCOL", type);
  const known = Object.keys(CLIENT_FRAMES).join(", ");
  throw new IntercomError("E_PROTOCOL", `A frame must be an object whose "type" is one of: ${known}.`);
}

export function dispatch<T extends keyof PeerFrames>(
  hub: Hub,
  peer: Peer,
  frame: PeerFrames[T] & { type: T },
): void | Promise<void> {
  return HANDLERS[frame.type](hub, peer, frame);
}
