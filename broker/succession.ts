import { sameSeat } from "../protocol/addresses.ts";
import { offer } from "./delivery.ts";
import type { Hub } from "./hub.ts";
import { isUnread, type Member } from "./member.ts";

/** Every session in this one's seat, itself included. */
export function namesakesOf({ scope, session }: Member): Member[] {
  return [...scope.byName(session.name?.toLowerCase() ?? "")].filter((other) => sameSeat(other.session, session));
}

/** Who gets mail that is addressed to `member` now: itself, or the one connected session that took its place. */
export function successorOf(member: Member): Member {
  if (member.peer || member.grace) return member;
  const [only, another] = namesakesOf(member).filter(({ peer }) => peer);
  return only && !another ? only : member;
}

/** Moves the unread mail of `member`'s departed namesakes, and its own, to their successor. */
export function handOver(hub: Hub, member: Member): void {
  const inherited = namesakesOf(member)
    .filter((namesake) => namesake.unreadCount > 0 && successorOf(namesake) !== namesake)
    .flatMap((namesake) => [...namesake.incoming.values()].filter(({ state }) => isUnread(state)))
    .sort((a, b) => a.at - b.at);
  for (const mail of inherited) {
    const successor = successorOf(mail.to);
    if (successor === mail.from) continue;
    hub.ledger.update(mail, { to: successor.party });
    offer(hub, mail);
  }
}
