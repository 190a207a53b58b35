import type { IntercomError } from "../../protocol/errors.ts";
import type { ClientFrames } from "../../protocol/frames.ts";
import { parse } from "../../protocol/parse.ts";
import { REQUESTS } from "../../protocol/requests.ts";
import type { Caller } from "../caller.ts";
import { attempt } from "../handlers/attempt.ts";
import { cancel } from "../handlers/cancel.ts";
import { send } from "../handlers/send.ts";
import type { Hub } from "../hub.ts";
import { version1Outlet } from "./outlet.ts";

export function sendV1(hub: Hub, caller: Caller, { to, message }: ClientFrames["send"]): void | Promise<void> {
  // Version 1 cannot say whether an asker is blocked. Its pi sessions are.
  const params = { to, message, blocking: true };
  // Clients number their messages only in versions that know receipts.
  const outlet = version1Outlet(caller);
  if (outlet && message.senderSequence !== undefined) outlet.knowsReceipts = true;
  return attempt(
    () => send(hub, caller.joined, parse(REQUESTS.send, params, "E_INVALID_MESSAGE", "send")),
    ({ id, connected }) =>
      caller.outlet.connection.reply({
        type: "delivered",
        messageId: id,
        delivery: connected ? "socket_delivered" : "queued",
      }),
    refuse(caller, message.id),
  );
}

export function cancelV1(
  hub: Hub,
  caller: Caller,
  { messageId }: ClientFrames["cancel_message"],
): void | Promise<void> {
  return attempt(
    () => cancel(hub, caller.joined, messageId),
    () => caller.outlet.connection.reply({ type: "delivered", messageId }),
    refuse(caller, messageId),
  );
}

function refuse({ outlet: { connection } }: Caller, messageId: string): (error: IntercomError) => void {
  return ({ message, code }) => connection.reply({ type: "delivery_failed", messageId, reason: message, code });
}
