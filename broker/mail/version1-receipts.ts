// Later version 1 clients have frames of their own for receipts and withdrawals.
import type { ClientFrames } from "../../protocol/frames.ts";
import type { MessageState } from "../../protocol/schemas.ts";
import type { Hub } from "../hub.ts";
import type { LiveMail, Member } from "../sessions/members.ts";

const MOST_OWED = 1024;
const STATUS: Partial<Record<MessageState, string>> = { received: "receiver_received", read: "injected" };

/** Tells a sender how far its message has got. A version 1 recipient says that for itself. */
export function reportProgress({ clock }: Hub, { id, from, to }: LiveMail, state: MessageState): void {
  if (!from.outlet?.knowsReceipts || to.outlet?.isV1) return;
  const receipt = { messageId: id, status: STATUS[state] ?? state, timestamp: clock.now() };
  from.outlet.connection.reply({ type: "message_receipt", from: to.session, receipt });
}

export function expectReceipts({ id, from, to }: LiveMail): void {
  if (!from.outlet?.knowsReceipts) return;
  to.receiptsOwed ??= new Map();
  const owed = to.receiptsOwed.set(id, from);
  if (owed.size > MOST_OWED) owed.delete(owed.keys().next().value ?? "");
}

export function passOnReceipt(
  { outlet, receiptsOwed, session }: Member,
  receipt: ClientFrames["message_receipt"]["receipt"],
): void {
  if (outlet) outlet.knowsReceipts = outlet.isV1;
  const sender = receipt && receiptsOwed?.get(receipt.messageId)?.outlet;
  if (!sender?.knowsReceipts || !receipt || sender.connection.swamped) return;
  sender.connection.push({ type: "message_receipt", from: session, receipt });
}

/** Has the recipient drop a message that it may still hold, and forget it as an ask. */
export function recall(
  { clock }: Hub,
  from: Member,
  { outlet }: Member,
  messageId: string,
  supersededBy?: string,
): void {
  if (!outlet?.knowsReceipts || outlet.connection.swamped) return;
  const action = supersededBy === undefined ? "cancel" : "supersede";
  const control = { messageId, action, timestamp: clock.now(), supersededBy } as const;
  outlet.connection.push({ type: "message_control", from: from.session, control });
}
