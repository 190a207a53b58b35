// Serves the clients of the npm package of the same name, which speak version 1 of the protocol.

import { IntercomError } from "../../protocol/errors.ts";
import { type BrokerFrame, MAILBOX_FEATURE } from "../../protocol/frames.ts";
import { LIMITS } from "../../protocol/limits.ts";
import { tooLarge } from "../../protocol/messages.ts";
import type { Message } from "../../protocol/schemas/message.ts";
import type { Session } from "../../protocol/schemas/session.ts";
import { folded } from "../../util/folded.ts";
import { stringifyMail } from "../encoding.ts";
import type { AddOn, Hub } from "../hub.ts";
import type { MailRecord } from "../journal/records.ts";
import { endAsk } from "../mail/asks.ts";
import { expire, markRead } from "../mail/delivery.ts";
import type { LiveMail } from "../sessions/members.ts";
import { cancelV1, sendV1 } from "./handlers.ts";
import { Version1Outlet, version1Outlet } from "./outlet.ts";
import { passOnReceipt, recall, reportProgress } from "./receipts.ts";

/** No frame grows more than this from escapes, so a smaller message needs no measuring. */
const WORST_ESCAPE_FACTOR = 8;
const TIMES_BYTES = 100;

export function version1(hub: Hub): AddOn {
  hub.events
    .on("mailProgressed", (mail, state) => reportProgress(hub.clock, mail, state))
    .on("mailRecalled", (from, to, messageId) => recall(hub.clock, from, to, messageId))
    .on("accepting", ({ from, to, message, bytes, written }) => {
      if (message.expectsReply && version1Outlet(from)?.isEarliest) checkSpelledInFull(to.session, written);
      const mayNotFit = version1Outlet(to) && bytes * WORST_ESCAPE_FACTOR > LIMITS.v1FrameBytes;
      const size = mayNotFit ? frameBytes(from.session, message) : 0;
      if (size > LIMITS.v1FrameBytes) throw tooLarge(size, LIMITS.v1FrameBytes);
    });
  return {
    outletFor: (connection, { features = [], instance, sessionId: askedFor }, sessionId) =>
      features.includes(MAILBOX_FEATURE) ? undefined : new Version1Outlet(connection, sessionId, instance, !askedFor),
    deliver(mail, record) {
      const outlet = version1Outlet(mail.to);
      if (outlet && mail.isUnread) deliver(hub, outlet, mail, record);
      return outlet !== undefined;
    },
    frames: {
      send: (caller, frame) => sendV1(hub, caller, frame),
      cancel_message: (caller, frame) => cancelV1(hub, caller, frame),
      cancel_ask: (caller, { messageId }) => endAsk(hub, caller.joined, messageId, "cancelled"),
      list: ({ outlet, scope }, { requestId }) =>
        outlet.connection.reply({
          type: "sessions",
          requestId,
          sessions: scope.connected.map(({ session }) => session),
        }),
      message_receipt: passOnReceipt,
    },
  };
}

/** Such a client confirms nothing, so mail counts as read once it has been written to it. */
function deliver(hub: Hub, outlet: Version1Outlet, mail: LiveMail, { from, message }: MailRecord): void {
  // The frame is shorter than the record that holds it.
  const spareBytes = LIMITS.v1FrameBytes - mail.place.length;
  if (spareBytes < 0 && frameBytes(from, message) > LIMITS.v1FrameBytes) {
    expire(hub, mail, "that session now runs a version 1 client, which takes at most 1 MiB");
    return;
  }
  if (message.supersedes) recall(hub.clock, mail.from, mail.to, message.supersedes, mail.id);
  if (version1Outlet(mail.from)?.knowsReceipts) outlet.receiptsOwed.set(mail.id, mail.from);
  const times =
    spareBytes > TIMES_BYTES ? { brokerReceivedAt: mail.at, brokerDeliveredAt: hub.clock.now() } : undefined;
  const frame: BrokerFrame = { type: "message", from, message };
  outlet.connection.push(stringifyMail(frame, times), () => markRead(hub, mail));
}

function frameBytes(from: Session, message: Message): number {
  return Buffer.byteLength(JSON.stringify({ type: "message", from, message }));
}

/** The oldest clients know an answer only if its sender has the very id or name that they wrote. */
function checkSpelledInFull({ id, name }: Session, written = ""): void {
  if (written === id || folded(written) === folded(name)) return;
  throw new IntercomError(
    "E_TARGET_NOT_FOUND",
    `This version of pi-intercom would not recognise the answer. Ask again with the whole id, ${id}.`,
  );
}
