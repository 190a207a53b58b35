// Later version 1 clients have frames of their own for receipts and withdrawals.
import type { ClientFrames } from "../../protocol/frames.ts";
import type { MessageState } from "../../protocol/schemas.ts";
import type { Hub } from "../hub.ts";
import type { Peer } from "../outlet.ts";
import type { Mail, Member } from "../sessions/members.ts";

const MOST_OWED = 1024;
const STATUS: Partial<Record<MessageState, string>> = { received: "receiver_received", read: "injected" };

/** Tells a sender how far its message has got. A version 1 recipient says that for itself. */
export function reportProgress({ clock }: Hub, { id, from, to }: Mail, state: MessageState): void {
  if (!from.peer?.knowsReceipts || to.peer?.isV1) return;
  const receipt = { messageId: id, status: STATUS[state] ?? state, timestamp: clock.now() };
  from.peer.connection.reply({ type: "message_receipt", from: to.session, receipt });
}

export function expectReceipts({ receiptsOwed }: Peer, { id, from }: Mail): void {
  if (!from.peer?.knowsReceipts) return;
  receiptsOwed.set(id, from);
  if (receiptsOwed.size > MOST_OWED) receiptsOwed.delete(receiptsOwed.keys().next().value ?? "");
}

export function passOnReceipt(peer: Peer, receipt: ClientFrames["message_receipt"]["receipt"]): void {
  peer.knowsReceipts = peer.isV1;
  const sender = receipt && peer.receiptsOwed.get(receipt.messageId)?.peer;
  if (!sender?.knowsReceipts || !receipt || sender.connection.swamped) return;
  sender.connection.push({ type: "message_receipt", from: peer.joined.session, receipt });
}

/** Has the recipient drop a message that it may still hold, and forget it as an ask. */
export function recall({ clock }: Hub, from: Member, { peer }: Member, messageId: string, supersededBy?: string): void {
  if (!peer?.knowsReceipts || peer.connection.swamped) return;
  const action = supersededBy === undefined ? "cancel" : "supersede";
  const control = { messageId, action, timestamp: clock.now(), supersededBy } as const;
  peer.connection.push({ type: "message_control", from: from.session, control });
}
