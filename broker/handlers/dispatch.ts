import { IntercomError } from "../../protocol/errors.ts";
import { CLIENT_FRAMES, type ClientFrame, type ClientFrames, typeIn } from "../../protocol/frames.ts";
import { parse } from "../../protocol/parse.ts";
import type { Caller } from "../caller.ts";
import type { Hub } from "../hub.ts";
import { noteChangedFiles, trimFileLists } from "../sessions/changed-files.ts";
import { depart } from "../sessions/departure.ts";
import { ack } from "./ack.ts";
import { commitState, joinChannels, publish } from "./channels.ts";
import { presence } from "./presence.ts";
import { request } from "./requests.ts";

type Handlers = {
  [T in keyof ClientFrames]?: (hub: Hub, caller: Caller, frame: ClientFrames[T]) => void | Promise<void>;
};

const HANDLERS: Handlers = {
  request,
  ack: (hub, caller, frame) => ack(hub, caller.joined, frame),
  presence: (hub, caller, frame) => presence(hub, caller.joined, frame),
  files_changed({ ledger }, caller, { files }) {
    noteChangedFiles(caller.joined, files);
    trimFileLists(ledger.members());
  },
  unregister(hub, caller, { returning }) {
    depart(hub, caller, returning ? "returning" : "gone");
    caller.outlet.connection.end();
  },
  extension_capabilities_update(hub, caller, { extensions }) {
    if (caller.joined.outlet) joinChannels(hub, caller, extensions);
  },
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

export function dispatch<T extends keyof ClientFrames>(
  hub: Hub,
  caller: Caller,
  frame: ClientFrames[T] & { type: T },
): void | Promise<void> {
  const handler: Handlers[T] = HANDLERS[frame.type];
  if (handler) return handler(hub, caller, frame);
  for (const { frames = {} } of hub.addOns) {
    const addOnHandler: (typeof frames)[T] = frames[frame.type];
    if (addOnHandler) return addOnHandler(caller, frame);
  }
  throw new IntercomError("E_PROTOCOL", 'This connection has already sent "register".');
}
