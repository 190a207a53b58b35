import { LIMITS, TIMING } from "../protocol/limits.ts";
import { changeAsk } from "./asks.ts";
import { expire, writeOff } from "./delivery.ts";
import type { Hub } from "./hub.ts";
import { isUnread, type Mail } from "./member.ts";

export function compactIfBloated(hub: Hub, resting: boolean): void {
  if (!hub.store.isBloated(resting)) return;
  forgetSessions(hub);
  const damaged: Mail[] = [];
  hub.store.compact(hub.ledger.snapshot(damaged));
  for (const mail of damaged) writeOff(hub, mail);
  hub.store.prune(hub.historyDays);
}

/** Applies every limit on age. */
export function sweep(hub: Hub): void {
  for (const member of hub.ledger.members()) {
    for (const mail of member.incoming.values()) age(hub, mail);
  }
  forgetSessions(hub);
}

function age(hub: Hub, mail: Mail): void {
  const now = hub.clock.now();
  // A notice is the sender's only word of what became of its mail, so it waits as long as the session is known.
  const lifetime = mail.from === mail.from.scope.broker ? LIMITS.awayAgeMs : LIMITS.unreadAgeMs;
  if (isUnread(mail.state) && now - mail.at > lifetime) {
    expire(hub, mail, `it had waited ${LIMITS.unreadAgeMs / 3_600_000} hours`);
  } else if (mail.ask === "late" && now - (mail.lateAt ?? mail.at) > TIMING.lateAskMs) {
    changeAsk(hub, mail, { ask: "closed" });
  } else if (mail.ask === "waiting" && mail.from.peer?.isV1 && now - mail.at > TIMING.defaultAskMs) {
    // A version 1 client may give up without a word, and would then seem blocked for ever.
    changeAsk(hub, mail, { ask: "late" });
  }
}

/** Drops away sessions that are too old or too many, unless mail still involves them. */
function forgetSessions({ ledger, clock }: Hub): void {
  const idle = [...ledger.members()]
    .filter(({ peer, grace, incoming, outgoing }) => !peer && !grace && incoming.size + outgoing.size === 0)
    .sort((a, b) => (b.leftAt ?? 0) - (a.leftAt ?? 0));
  for (const [rank, member] of idle.entries()) {
    const awayMs = clock.now() - (member.leftAt ?? 0);
    if (rank >= LIMITS.awaySessions || awayMs > LIMITS.awayAgeMs) member.scope.forget(member);
  }
  for (const scope of ledger.scopes.values()) {
    if (scope.isEmpty) ledger.scopes.delete(scope.id);
  }
}
