import type { BrokerFrame, WaitingAsk } from "../protocol/frames.ts";
import { describeMove, displayName } from "../protocol/names.ts";
import type { AskSummary } from "../protocol/requests.ts";
import { announceChange, previewOf } from "./delivery.ts";
import type { Hub } from "./hub.ts";
import type { Change } from "./ledger.ts";
import { isUnread, type Mail, type Member } from "./member.ts";
import { nextInTerminal } from "./recipients.ts";

export function changeAsk(hub: Hub, mail: Mail, change: Change): void {
  hub.ledger.update(mail, change);
  announceChange(mail, change);
}

/** The asker has stopped waiting. A `late` ask can still be answered; a `cancelled` one is withdrawn if unread. */
export function endAsk(hub: Hub, asker: Member, messageId: string, outcome: "late" | "cancelled"): void {
  const mail = asker.outgoing.get(messageId);
  if (!mail?.ask || mail.ask === outcome) return;
  if (outcome === "late") changeAsk(hub, mail, { ask: "late" });
  else changeAsk(hub, mail, { ask: "closed", state: isUnread(mail.state) ? "cancelled" : undefined });
}

/** Ends the asks to and from a session that has stayed away. */
export function abandonAsks(hub: Hub, gone: Member): void {
  for (const mail of gone.asks) changeAsk(hub, mail, { ask: "closed" });
  for (const mail of gone.incoming.values()) {
    if (mail.ask !== "waiting") continue;
    changeAsk(hub, mail, { ask: "late" });
    mail.from.peer?.notify(targetLeft(mail));
  }
}

/** Squares the asks that a returning client says it waits on with what happened while it was away. */
export function reconcileAsks(hub: Hub, asker: Member, claims: WaitingAsk[]): void {
  const waiting = new Map(claims.map(({ id, confirmed }) => [id, confirmed]));
  for (const mail of asker.asks) {
    if (!waiting.has(mail.id)) endAsk(hub, asker, mail.id, "late");
  }
  if (waiting.size === 0) return;

  for (const { replyTo } of asker.incoming.values()) waiting.delete(replyTo ?? "");
  for (const [messageId, confirmed] of waiting) {
    const mail = asker.outgoing.get(messageId);
    if (mail?.ask === "late") asker.peer?.notify(targetLeft(mail));
    else if (!mail?.ask && (confirmed || asker.receipts.has(messageId))) {
      const reason = "This session was cut off from the broker for so long that its ask was closed. Ask again.";
      asker.peer?.notify({ type: "ask_failed", messageId, code: "E_CANCELLED", reason });
    }
  }
}

function targetLeft({ id, to }: Mail): BrokerFrame {
  return {
    type: "ask_failed",
    messageId: id,
    code: "E_TARGET_DISCONNECTED",
    reason: `${displayName(to.session)} left before answering. If it comes back, its answer will arrive as a message; carry on without it or ask someone else.${describeMove(nextInTerminal(to)?.party)}`,
  };
}

/** The chain of blocked sessions that leads from `target` back to `asker`, leaving out the ask being `answered`. */
export function findCycle(asker: Member, target: Member, answered: Mail | undefined): Member[] | undefined {
  const paths = new Map<Member, Member[]>([[target, [target]]]);
  for (const [member, path] of paths) {
    for (const mail of member.asks) {
      if (mail.ask !== "waiting" || !mail.blocking || mail === answered || paths.has(mail.to)) continue;
      if (mail.to === asker) return [asker, ...path, asker];
      paths.set(mail.to, [...path, mail.to]);
    }
  }
  return undefined;
}

const MOST_LISTED = 1000;

/** The open asks of a scope, oldest first. */
export function listAsks(hub: Hub, members: Iterable<Member>): AskSummary[] {
  return [...members]
    .flatMap((member) => [...member.asks])
    .sort((a, b) => a.at - b.at)
    .slice(-MOST_LISTED)
    .map((mail) => ({
      id: mail.id,
      at: mail.at,
      from: mail.from.party,
      to: mail.to.party,
      state: mail.ask ?? "late",
      preview: previewOf(hub, mail),
    }));
}
