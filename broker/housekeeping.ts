import { DAY_MS, LIMITS, TIMING } from "../protocol/limits.ts";
import type { Hub } from "./hub.ts";
import { changeAsk } from "./mail/asks.ts";
import { expireIfOld, writeOff } from "./mail/delivery.ts";
import { isReachable, type LiveMail, type Member } from "./sessions/members.ts";
import { expireIfPaused } from "./tasks/pauses.ts";

/** Expiring a message means reading it. This much is done at once, and a small message counts as a few kilobytes. */
const EXPIRY_BYTES = { atOnce: 4 * 1024 * 1024, least: 8 * 1024 };

/** True if it compacted. */
export function compactIfBloated(hub: Hub, resting: boolean): boolean {
  const { store, ledger } = hub;
  if (!store.isBloated(resting)) return false;
  forgetSessions(hub);
  const damaged = store.compact(ledger.snapshot(), resting);
  if (damaged?.size) for (const mail of [...ledger.mail].filter(({ place }) => damaged.has(place))) writeOff(hub, mail);
  if (!resting) store.prune();
  return damaged !== undefined;
}

/** Applies the limits on age and size, in a step short enough to hold nobody up. True if there is more to do. */
export function keepHouse(hub: Hub): boolean {
  let allowance = EXPIRY_BYTES.atOnce;
  for (const mail of hub.ledger.mail) {
    if (expireIfOld(hub, mail)) allowance -= Math.max(EXPIRY_BYTES.least, mail.bytes);
    else {
      ageAsk(hub, mail);
      expireIfPaused(hub, mail);
    }
    if (allowance <= 0) return true;
  }
  forgetSessions(hub);
  for (const addOn of hub.addOns) addOn.keepHouse?.();
  // Ended tasks hold no text. A late result and `resume` need them for as long as away sessions are remembered.
  const { historyDays } = hub.store;
  if (historyDays !== undefined)
    hub.ledger.endedTasks.forgetBefore(hub.clock.now() - Math.max(LIMITS.awayAgeMs, historyDays * DAY_MS));
  hub.store.verify();
  const hasMoreToCompact = compactIfBloated(hub, true) && hub.store.isBloated(true);
  return hub.store.prune() || hasMoreToCompact;
}

function ageAsk(hub: Hub, mail: LiveMail): void {
  if (!mail.ask || mayYetClaim(mail.from)) return;
  const now = hub.clock.now();
  if (mail.ask === "late" && now - (mail.standing.lateAt ?? mail.at) > lateMsOf(mail)) {
    changeAsk(hub, mail, { ask: "closed" });
  } else if (mail.ask === "waiting" && mail.from.outlet && now - mail.at > mail.from.outlet.longestWaitMs) {
    changeAsk(hub, mail, { ask: "late" });
  }
}

/** The person may be far from back. */
function lateMsOf({ id, to }: LiveMail): number {
  if (to.isPerson) return TIMING.personMs;
  return to.needs?.open.some((need) => need.id === id && need.kind === "unanswered") ? DAY_MS : TIMING.lateAskMs;
}

/** The journal does not say that a wait was taken up again, so an asker that is cut off must first have its say. */
function mayYetClaim({ grace, machine }: Member): boolean {
  return machine ? machine.fault !== undefined && !machine.isLost : grace !== undefined;
}

/** Drops away sessions that are too old or too many, unless mail still involves them. */
function forgetSessions({ ledger, clock }: Hub): void {
  const idle = [...ledger.members()]
    .filter(
      (member) =>
        !isReachable(member) && !member.grace && member.incoming.size + member.outgoing.size + member.tasks.size === 0,
    )
    .sort((a, b) => (b.leftAt ?? 0) - (a.leftAt ?? 0));
  // Each other machine limits its own.
  let rank = 0;
  for (const member of idle) {
    const awayMs = clock.now() - (member.leftAt ?? 0);
    if (awayMs > TIMING.recentChangeMs) member.changedFiles = undefined;
    if ((!member.machine && rank++ >= LIMITS.awaySessions) || awayMs > LIMITS.awayAgeMs) ledger.forget(member);
  }
  for (const scope of ledger.scopes.values()) {
    if (scope.isEmpty) ledger.scopes.delete(scope.id);
  }
}
