import { IntercomError } from "../../protocol/errors.ts";
import type { BrokerFrame, WaitingAsk } from "../../protocol/frames.ts";
import { shortMessageId } from "../../protocol/messages.ts";
import { describeMove, displayName } from "../../protocol/names.ts";
import type { AskSummary } from "../../protocol/requests.ts";
import type { Hub } from "../hub.ts";
import type { Change } from "../ledger.ts";
import { canBeWithdrawn, isReachable, type LiveMail, type Member, mayHaveCrossed } from "../sessions/members.ts";
import { nextInTerminal } from "../sessions/recipients.ts";
import { announceChange, postNotice, previewOf } from "./delivery.ts";

export function changeAsk(hub: Hub, mail: LiveMail, change: Change): void {
  hub.ledger.update(mail, change);
  announceChange(hub, mail, change);
}

/** The asker has stopped waiting. A `late` ask can still be answered; a `cancelled` one is withdrawn unless a model has read it. */
export function endAsk(hub: Hub, asker: Member, messageId: string, outcome: "late" | "cancelled"): void {
  const mail = asker.outgoing.get(messageId);
  if (!mail?.ask || mail.ask === outcome) return;
  if (outcome === "late") changeAsk(hub, mail, { ask: "late" });
  else if (canBeWithdrawn(mail) || mail.standing.human) changeAsk(hub, mail, { ask: "closed", state: "cancelled" });
  else if (mayHaveCrossed(mail) && mail.isUnread) void mail.to.machine?.withdraw(asker, mail.to, messageId);
  else giveUp(hub, mail);
}

/** Ends the asks to and from a session that has stayed away. */
export function abandonAsks(hub: Hub, gone: Member): void {
  // A person has no other way to send the late answer that the asker was promised.
  for (const mail of gone.asks) {
    if (mail.to.isPerson) endAsk(hub, gone, mail.id, "late");
    else if (!mail.standing.human || mail.ask !== "late") giveUp(hub, mail);
  }
  for (const mail of gone.incoming.values()) failAsk(hub, mail);
}

/** Ends the wait for an ask whose target has left or is cut off. It can still be answered. */
export function failAsk(hub: Hub, mail: LiveMail): void {
  if (mail.ask !== "waiting") return;
  mail.markTargetLeft();
  changeAsk(hub, mail, { ask: "late" });
  mail.from.outlet?.notify(targetLeft(mail));
}

/** Closes an ask. A model that has read it would go on believing that someone waits, so it is told. */
export function giveUp(hub: Hub, mail: LiveMail): void {
  const change: Change = { ask: "closed" };
  hub.events.emit("mailRecalled", mail.from, mail.to, mail.id);
  if (mail.to.session.isAgent && !mail.to.machine && !mail.standing.human && !canBeWithdrawn(mail)) {
    const text = `${displayName(mail.from.session)} has given up its ask ${shortMessageId(mail.id)} and no longer waits for an answer. It began: "${previewOf(hub, mail)}"`;
    try {
      postNotice(hub, mail.to, { about: mail.key, text, wake: false, changes: [[mail, change]] });
      return;
    } catch {
      // The disk is full. The ask must end all the same.
    }
  }
  changeAsk(hub, mail, change);
}

/** Notes what the asked session says of why it cannot answer, or with undefined, that it can again. */
export function noteExcuse({ events }: Pick<Hub, "events">, mail: LiveMail, excuse: string | undefined): void {
  if (excuse === mail.excuse) return;
  mail.setExcuse(excuse);
  events.emit("waitsAffected");
}

/** The asker has turned to something else, or back to waiting. Throws `E_MUTUAL_ASK`, having changed nothing. */
export function blockOn(hub: Hub, asker: Member, messageIds: string[], blocking: boolean): void {
  const asks = messageIds.flatMap((id) => asker.outgoing.get(id) ?? []).filter(({ ask }) => ask);
  for (const mail of asks) {
    if (blocking) refuseCycle(asker, mail.to, undefined);
    else {
      mail.unblock();
      hub.events.emit("mailChanged", mail, "asker");
    }
  }
  if (blocking)
    takeUp(
      hub,
      asker,
      messageIds.map((id) => ({ id, confirmed: true, blocking })),
    );
}

/** Squares the asks that a returning client says it waits on with what happened while it was away. */
export function reconcileAsks(hub: Hub, asker: Member, claims: WaitingAsk[]): void {
  const claimed = new Set(claims.map(({ id }) => id));
  for (const mail of asker.asks) {
    if (!claimed.has(mail.id)) endAsk(hub, asker, mail.id, "late");
  }
  if (claims.length > 0) takeUp(hub, asker, claims);
}

/** Has the asker wait on each of `claims`, or tells it why no answer can come. */
function takeUp(hub: Hub, asker: Member, claims: WaitingAsk[]): void {
  const answered = new Set([...asker.incoming.values()].map(({ standing }) => standing.replyTo));
  for (const { id, confirmed, blocking } of claims) {
    const mail = asker.outgoing.get(id);
    if (mail?.ask === "late" && !isReachable(mail.to)) asker.outlet?.notify(targetLeft(mail));
    else if (mail?.ask) resume(hub, mail, blocking);
    else if (!answered.has(id) && (confirmed || asker.recentSends.has(id))) {
      const reason = "This session was cut off from the broker for so long that its ask was closed. Ask again.";
      asker.outlet?.notify({ type: "ask_failed", messageId: id, code: "E_CANCELLED", reason });
    }
  }
}

/** Needs no record: after a restart the asker claims the ask again. */
export function resume(hub: Hub, mail: LiveMail, isBlocking = mail.isBlocking): void {
  const wasLate = mail.ask === "late";
  mail.resumeAsk(isBlocking);
  hub.events.emit("mailChanged", mail, "asker");
  if (wasLate && mail.isOffered) mail.to.outlet?.notify({ type: "ask_changed", key: mail.key, ask: "waiting" });
}

function targetLeft({ id, to }: LiveMail): BrokerFrame {
  if (to.machine?.isLost) {
    const reason = `${displayName(to.session)} is out of reach: ${to.machine.fault}. If the link comes back, an answer will arrive as a message; carry on without it or ask someone else.`;
    return { type: "ask_failed", messageId: id, code: "E_LINK_DOWN", reason };
  }
  return {
    type: "ask_failed",
    messageId: id,
    code: "E_TARGET_DISCONNECTED",
    reason: `${displayName(to.session)} left before answering. If it comes back, its answer will arrive as a message; carry on without it or ask someone else.${describeMove(nextInTerminal(to)?.ref)}`,
  };
}

/** Throws `E_MUTUAL_ASK` if `asker` could not wait on `target` without everyone in a cycle waiting. */
export function refuseCycle(asker: Member, target: Member, answered: LiveMail | undefined): void {
  const cycle = findCycle(asker, target, answered)?.map(({ session }) => displayName(session));
  if (!cycle) return;
  throw new IntercomError(
    "E_MUTUAL_ASK",
    `This would close a cycle in which everyone waits: ${cycle.join(" → ")}. Answer the ask that is waiting for you first, or use send.`,
  );
}

/** The chain of blocked sessions that leads from `target` back to `asker`, leaving out the ask being `answered`. */
function findCycle(asker: Member, target: Member, answered: LiveMail | undefined): Member[] | undefined {
  const reachedFrom = new Map<Member, Member>([[target, asker]]);
  for (const member of reachedFrom.keys()) {
    for (const mail of member.asks) {
      if (mail.ask !== "waiting" || !mail.isBlocking || mail === answered || reachedFrom.has(mail.to)) continue;
      if (mail.to !== asker) {
        reachedFrom.set(mail.to, member);
        continue;
      }
      const cycle = [asker];
      for (let step = member; step !== asker; step = reachedFrom.get(step) ?? asker) cycle.push(step);
      return [asker, ...cycle.reverse()];
    }
  }
  return undefined;
}

const MOST_LISTED = 1000;

/** The open asks of a scope, oldest first. */
export function listAsks(hub: Hub, members: Iterable<Member>): AskSummary[] {
  return [...members]
    .flatMap((member) => [...member.asks])
    .sort((a, b) => a.position - b.position)
    .slice(-MOST_LISTED)
    .map((mail) => ({
      id: mail.id,
      at: mail.at,
      from: mail.from.ref,
      to: mail.to.ref,
      state: mail.ask ?? "late",
      preview: previewOf(hub, mail),
      blocking: (mail.ask === "waiting" && mail.isBlocking) || undefined,
      human: mail.standing.human,
    }));
}
