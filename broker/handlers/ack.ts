import type { ClientFrames } from "../../protocol/frames.ts";
import { splitKey } from "../../protocol/messages.ts";
import type { Hub } from "../hub.ts";
import { markRead, markReceived } from "../mail/delivery.ts";
import type { Member } from "../sessions/members.ts";

export function ack(hub: Hub, member: Member, { received, begun = [], read }: ClientFrames["ack"]): void {
  for (const key of read) {
    const mail = member.incoming.get(key);
    if (mail) markRead(hub, mail);
  }
  for (const key of begun) {
    const mail = member.incoming.get(key);
    if (mail && !mail.isBegun) hub.ledger.update(mail, { begun: true });
  }
  for (const key of received) {
    const mail = member.incoming.get(key);
    if (mail) markReceived(hub, mail);
    else reportIfWithdrawn(member, key);
  }
}

/**
 * Tells a client that holds mail which the broker no longer has for it. Unless the client knows that it `cameFromHere`,
 * mail that is merely unknown may have come through another broker, and is the client's to keep.
 */
export function reportIfWithdrawn({ scope, outlet }: Member, key: string, cameFromHere = false): void {
  const parts = splitKey(key);
  const state = parts && scope.party(parts.senderId)?.recentSends.get(parts.messageId)?.state;
  if (state === "cancelled" || state === "superseded") outlet?.notify({ type: "withdrawn", key, state });
  else if (cameFromHere) outlet?.notify({ type: "withdrawn", key, state: "expired" });
}
