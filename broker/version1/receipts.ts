// Later version 1 clients have frames of their own for receipts and withdrawals.
import type { ClientFrames } from "../../protocol/frames.ts";
import type { MessageState } from "../../protocol/schemas/message.ts";
import type { Caller } from "../caller.ts";
import type { Clock } from "../clock.ts";
import type { LiveMail, Member } from "../sessions/members.ts";
import { version1Outlet } from "./outlet.ts";

const STATUS: Partial<Record<MessageState, string>> = { received: "receiver_received", read: "injected" };

/** Tells a sender how far its message has got. A version 1 recipient says that for itself. */
export function reportProgress(clock: Clock, { id, from, to }: LiveMail, state: MessageState): void {
  const sender = version1Outlet(from);
  if (!sender?.knowsReceipts || version1Outlet(to)) return;
  const receipt = { messageId: id, status: STATUS[state] ?? state, timestamp: clock.now() };
  sender.connection.reply({ type: "message_receipt", from: to.session, receipt });
}

export function passOnReceipt(caller: Caller, { receipt }: ClientFrames["message_receipt"]): void {
  const reader = version1Outlet(caller);
  if (!reader) return;
  reader.knowsReceipts = true;
  const from = receipt && reader.receiptsOwed.get(receipt.messageId);
  const sender = from && version1Outlet(from);
  if (!receipt || !sender?.knowsReceipts || sender.connection.swamped) return;
  sender.connection.push({ type: "message_receipt", from: caller.joined.session, receipt });
}

/** Has the recipient drop a message that it may still hold, and forget it as an ask. */
export function recall(clock: Clock, from: Member, to: Member, messageId: string, supersededBy?: string): void {
  const outlet = version1Outlet(to);
  if (!outlet?.knowsReceipts || outlet.connection.swamped) return;
  const action = supersededBy === undefined ? "cancel" : "supersede";
  const control = { messageId, action, timestamp: clock.now(), supersededBy } as const;
  outlet.connection.push({ type: "message_control", from: from.session, control });
}
