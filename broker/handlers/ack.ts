import type { ClientFrames } from "../../protocol/frames.ts";
import { markRead, markReceived } from "../delivery.ts";
import type { Hub } from "../hub.ts";
import type { Member } from "../member.ts";

/** After a reconnect a client acknowledges all that it holds, and so learns what was withdrawn meanwhile. */
export function ack(hub: Hub, { incoming, peer }: Member, { received, read }: ClientFrames["ack"]): void {
  for (const key of read) {
    const mail = incoming.get(key);
    if (mail) markRead(hub, mail);
  }
  for (const key of received) {
    const mail = incoming.get(key);
    if (mail) markReceived(mail);
    else peer?.notify({ type: "withdrawn", key, state: "cancelled" });
  }
}
