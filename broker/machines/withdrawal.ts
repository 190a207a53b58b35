import { TIMING } from "../../protocol/limits.ts";
import { fingerprint } from "../../util/fingerprint.ts";
import type { Hub } from "../hub.ts";
import { type Change, CLOSED } from "../ledger.ts";
import { post } from "../mail/delivery.ts";
import type { LiveMail, Member } from "../sessions/members.ts";

/** Asks another machine to cancel a message, and waits briefly for its answer if the link is up. */
export function withdraw(hub: Hub, from: Member, to: Member, messageId: string): Promise<void> {
  const request = requestFor(hub, from, to, messageId);
  if (!request || to.machine?.fault !== undefined) return Promise.resolve();
  return new Promise((resolve) => {
    const finish = (ended = request): void => {
      if (ended !== request) return;
      hub.events.off("mailEnded", finish);
      resolve();
    };
    // Any number can be waiting.
    hub.events.setMaxListeners(0).on("mailEnded", finish);
    hub.clock.after(TIMING.receiptMs, () => finish());
  });
}

/** The request travels as mail, so that it outlasts a restart and follows the message. Undefined once it has been answered. */
function requestFor(hub: Hub, from: Member, to: Member, messageId: string): LiveMail | undefined {
  const id = withdrawalIdFor(messageId);
  if (from.outgoing.has(id) || from.recentSends.has(id)) return from.outgoing.get(id);
  const open = from.outgoing.get(messageId);
  const changes: [LiveMail, Change][] = open ? [[open, CLOSED]] : [];
  const message = { id, timestamp: hub.clock.now(), content: { text: `(withdraws message ${messageId})` } };
  return post(hub, { from, to, message, changes, far: { withdraws: messageId } });
}

export function isBeingWithdrawn({ from, id }: LiveMail): boolean {
  return from.outgoing.has(withdrawalIdFor(id));
}

function withdrawalIdFor(messageId: string): string {
  return `withdrawal-${fingerprint(messageId).toString(36)}-${messageId.slice(-36).replace(/\p{Cs}/gu, "")}`;
}
