import { IntercomError } from "../../protocol/errors.ts";
import { isUnread, mailKey } from "../../protocol/messages.ts";
import { displayName } from "../../protocol/names.ts";
import type { Results } from "../../protocol/requests.ts";
import { preview } from "../../util/text.ts";
import type { Hub } from "../hub.ts";
import { type Change, CLOSED } from "../ledger.ts";
import { announceChange, markRead, postNotice } from "../mail/delivery.ts";
import { searchHistory } from "../mail/history.ts";
import { canBeWithdrawn, type Member } from "../sessions/members.ts";
import { seatOf } from "../sessions/seats.ts";
import { findSent } from "./lookup.ts";

/** Withdraws an unread message. For one that has been read, tells its recipient instead. */
export async function cancel(hub: Hub, caller: Member, messageId: string): Promise<Results["cancel"]> {
  // A program that has restarted, or another invocation of the command, is the same sender to its user.
  const hasSent = ({ outgoing, recentSends }: Member): boolean => outgoing.has(messageId) || recentSends.has(messageId);
  const sender =
    hasSent(caller) || caller.machine
      ? caller
      : (seatOf(caller).find((other) => (!other.outlet || other.session.roaming) && hasSent(other)) ?? caller);
  const mail = sender.outgoing.get(messageId);
  if (mail?.ask && sender !== caller) {
    const reason = "The ask was cancelled by another command under the same name.";
    sender.outlet?.notify({ type: "ask_failed", messageId, code: "E_CANCELLED", reason });
  }
  // No model has seen an ask for a person, so there is nobody to send a notice to.
  if (mail && (canBeWithdrawn(mail) || mail.standing.human)) {
    const change: Change = { state: "cancelled", ask: "closed" };
    hub.ledger.commit(mail, change);
    announceChange(hub, mail, change);
    return { state: "cancelled", to: mail.to.ref };
  }

  if (mail?.isBegun) markRead(hub, mail);
  const found = await findSent(hub, sender, messageId);
  if (!found) {
    throw new IntercomError("E_MESSAGE_NOT_FOUND", `This session sent no message ${messageId}. Check the history.`);
  }
  const recipient = sender.scope.byId(found.to.id);
  if (recipient?.machine && (found.state === "read" || isUnread(found.state))) {
    await recipient.machine.withdraw(sender, recipient, messageId);
    return { state: mail?.state ?? found.state, to: found.to };
  }
  if (found.state === "read" && recipient) {
    const [entry] = await searchHistory(hub, sender.scope, { participant: sender, messageId, limit: 1 });
    const quote = entry ? ` It began: "${preview(entry.message.content.text)}"` : "";
    const text = `${displayName(sender.session)} has withdrawn its message ${messageId}. Do not act on it.${quote}`;
    const stillOpen = sender.outgoing.get(messageId);
    hub.events.emit("mailRecalled", sender, recipient, messageId);
    postNotice(hub, recipient, {
      about: mailKey(sender.session.id, messageId),
      text,
      wake: !entry?.message.noWake,
      changes: stillOpen && [[stillOpen, CLOSED]],
    });
  }
  return { state: found.state, to: found.to };
}
