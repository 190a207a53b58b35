import type { ClientFrames } from "../../protocol/frames.ts";
import { splitKey } from "../../protocol/messages.ts";
import { markRead, markReceived } from "../delivery.ts";
import type { Hub } from "../hub.ts";
import type { Member } from "../member.ts";

export function ack(hub: Hub, member: Member, { received, begun = [], read }: ClientFrames["ack"]): void {
  for (const key of read) {
    const mail = member.incoming.get(key);
    if (mail) markRead(hub, mail);
  }
  for (const key of begun) {
    const mail = member.incoming.get(key);
    if (mail) member.noteSeen(mail);
  }
  for (const key of new Set(received)) {
    const mail = member.incoming.get(key);
    if (mail) markReceived(mail);
    else reportIfWithdrawn(member, key);
  }
}

/**
 * After a reconnect a client acknowledges all that it holds, and so learns what was withdrawn meanwhile.
 * Mail that is merely unknown here may have come through another broker, and is the client's to keep.
 */
function reportIfWithdrawn({ scope, peer }: Member, key: string): void {
  const parts = splitKey(key);
  const state = parts && scope.byId(parts.senderId)?.receipts.get(parts.messageId)?.state;
  if (state === "cancelled" || state === "superseded") peer?.notify({ type: "withdrawn", key, state });
}
