import { IntercomError } from "../../protocol/errors.ts";
import { CLIENT_FRAMES, type ClientFrame, type ClientFrames, typeIn } from "../../protocol/frames.ts";
import { parse } from "../../protocol/schemas.ts";
import type { Caller } from "../caller.ts";
import type { Hub } from "../hub.ts";
import { endAsk } from "../mail/asks.ts";
import { passOnReceipt } from "../mail/version1-receipts.ts";
import { noteChangedFiles } from "../sessions/changed-files.ts";
import { depart } from "../sessions/departure.ts";
import { ack } from "./ack.ts";
import { commitState, publish, updateChannels } from "./channels.ts";
import { presence } from "./presence.ts";
import { request } from "./requests.ts";
import { cancelV1, sendV1 } from "./version1.ts";

/** The frames that need a registration. */
type CallerFrames = Omit<ClientFrames, "register" | "link" | "health">;
type Handlers = {
  [T in keyof CallerFrames]: (hub: Hub, caller: Caller, frame: CallerFrames[T]) => void | Promise<void>;
};

const HANDLERS: Handlers = {
  request,
  ack: (hub, caller, frame) => ack(hub, caller.joined, frame),
  presence: (hub, caller, frame) => presence(hub, caller.joined, frame),
  files_changed: (_, caller, { files }) => noteChangedFiles(caller.joined, files),
  unregister(hub, caller, { returning }) {
    // Departing writes all that was deferred, so the hang-up tells the client that its last acknowledgements are stored.
    depart(hub, caller, returning ? "returning" : "gone");
    caller.outlet.connection.end();
  },
  send: sendV1,
  cancel_message: cancelV1,
  cancel_ask: (hub, caller, { messageId }) => endAsk(hub, caller.joined, messageId, "cancelled"),
  list: (_, { outlet, scope }, { requestId }) =>
    outlet.connection.reply({ type: "sessions", requestId, sessions: scope.liveSessions() }),
  message_receipt: (_, caller, { receipt }) => caller.member && passOnReceipt(caller.member, receipt),
  extension_capabilities_update: updateChannels,
  extension_publish: (_, caller, frame) => publish(caller, frame),
  extension_state_commit: commitState,
};

/** Throws `E_PROTOCOL` unless `raw` is a well-formed frame of a known type. */
export function parseFrame(raw: unknown): ClientFrame {
  const type = typeIn(CLIENT_FRAMES, raw);
  if (type) return parse(CLIENT_FRAMES[type], raw, "E_PROTOCOL", type);
  const known = Object.keys(CLIENT_FRAMES).join(", ");
  throw new IntercomError("E_PROTOCOL", `A frame must be an object whose "type" is one of: ${known}.`);
}

export function dispatch<T extends keyof CallerFrames>(
  hub: Hub,
  caller: Caller,
  frame: CallerFrames[T] & { type: T },
): void | Promise<void> {
  return HANDLERS[frame.type](hub, caller, frame);
}
