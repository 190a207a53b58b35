// A seat is an explicit name in a directory. The sessions that have had one seat take over each other's mail.

import { oneInvocationOfEach, sameSeat } from "../../protocol/addresses.ts";
import { folded } from "../../util/folded.ts";
import { isReachable, type Member } from "./members.ts";

/** Every session in this one's seat, itself included. */
export function seatOf({ scope, session }: Member): Member[] {
  return [...scope.byName(folded(session.name) ?? "")].filter((other) => sameSeat(other.session, session));
}

/** Who gets mail that is addressed to `member` now: itself, or the one reachable session that took its place. */
export function successorOf(member: Member): Member {
  if (isReachable(member) || member.grace) return member;
  const seat = seatOf(member);
  return (
    heirAmong(
      seat.filter(({ outlet }) => outlet),
      member,
    ) ??
    heirAmong(seat.filter(isReachable), member) ??
    member
  );
}

/** The last session to have been in its seat, as after `/new`. */
export function latestInSeat(member: Member): Member {
  const leftAtOf = ({ leftAt }: Member): number => leftAt ?? Number.POSITIVE_INFINITY;
  return seatOf(member).reduce((latest, other) => (leftAtOf(other) > leftAtOf(latest) ? other : latest), member);
}

export function heirAmong(candidates: Member[], departed: Member): Member | undefined {
  const [only, another] = oneInvocationOfEach(candidates.filter((member) => canInherit(member, departed)));
  return another ? undefined : only;
}

/** The command goes by one id from any directory, so an invocation that reads nothing would carry a program's mail off. */
export function canInherit({ session: heir }: Member, { session: departed }: Member): boolean {
  return sameSeat(heir, departed) && (!heir.sendsOnly || departed.roaming === true);
}
