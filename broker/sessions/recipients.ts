import {
  type Address,
  ambiguous,
  directoryOf,
  machineMeant,
  oneRunOfEach,
  originOf,
  projectBoundId,
  resolveAddress,
  sameDirectory,
  sameSeat,
} from "../../protocol/addresses.ts";
import { IntercomError } from "../../protocol/errors.ts";
import type { Message } from "../../protocol/schemas.ts";
import { oneLine } from "../../protocol/text.ts";
import { spellingOf } from "./address-book.ts";
import { isConnected, isReachable, type Member } from "./members.ts";
import { seatOf, successorOf } from "./seats.ts";

export interface Recipient {
  to: Member;
  /** The address that means `to` for this sender from now on. An id needs no remembering. */
  spelling?: string | undefined;
}

/** The session that `from` has in mind. Throws wherever that could be either of two. */
export function recipientOf(from: Member, address: Address & { message?: Message }): Recipient {
  const exact = address.to === undefined ? undefined : from.scope.byId(address.to);
  if (exact && exact !== from && isIn(exact, address)) return byId(from, exact, address);

  const spelling = spellingOf(address);
  const to = asBefore(from, address, spelling) ?? asForTheFirstTime(from, address, spelling);
  if (from.book.doubt?.spelling === spelling) from.book.doubt = undefined;
  return { to, spelling };
}

/** Whether a message that went to `to` can have had this address. The roster may have changed since. */
export function couldHaveMeant(from: Member, address: Address, to: Member): boolean {
  const { scope, book, session } = from;
  const isIt = (member: Member | undefined): boolean =>
    member !== undefined && (member === to || sameSeat(member.session, to.session));
  const exact = scope.byId(address.to ?? "");
  if (exact && isIn(exact, address)) return isIt(exact);
  if (isIt(scope.byId(book.lastReached(spellingOf(address), session.cwd) ?? ""))) return true;
  try {
    return resolveAddress(directoryOf([to.session]), address).session === to.session;
  } catch {
    return false;
  }
}

/** The connected session that has followed an away one in its terminal. */
export function nextInTerminal({ scope, session: { terminal }, outlet }: Member): Member | undefined {
  if (outlet || terminal === undefined) return undefined;
  return scope.connected.find(({ session }) => session.terminal === terminal);
}

function byId(from: Member, exact: Member, address: Address & { message?: Message }): Recipient {
  if (address.cwd === undefined) refuseTwin(from, exact);
  const to = standInFor(exact, from);
  const { message } = address;
  // These go by id of their own accord, and so say nothing of what the model means by a name.
  if (!message || message.replyTo || message.broadcast || message.byHand) return { to };
  const { doubt } = from.book;
  from.book.doubt = undefined;
  return { to, spelling: doubt?.sessionId === to.session.id ? doubt.spelling : undefined };
}

/** `pi --session-id nightly` can name one session in each project. The first has the plain id, but may not be meant. */
function refuseTwin(from: Member, { session }: Member): void {
  const { id, piSessionId } = session;
  if (piSessionId !== id || from.book.knows(id)) return;
  const twin = from.scope.byId(projectBoundId(id, originOf(from.session)));
  if (!twin || twin === from) return;
  const choices = `${twin.session.id} for the one in this project, or ${projectBoundId(id, originOf(session))} for the one in ${session.cwd}`;
  throw new IntercomError("E_AMBIGUOUS_TARGET", oneLine(`Two projects have a session "${id}". Use ${choices}.`));
}

/** The session that the address reached last time, unless another has since taken over its name. */
function asBefore(from: Member, address: Address, spelling: string): Member | undefined {
  const earlier = from.scope.byId(from.book.lastReached(spelling, from.session.cwd) ?? "");
  const meant = earlier && standInFor(earlier, from);
  if (!meant || !isIn(meant, address)) return undefined;
  const runs = meant.session.roaming
    ? oneRunOfEach(seatOf(meant).filter((other) => isConnected(other) && other !== from))
    : [];
  if (runs.length === 1) return runs[0];
  // A directory alone means whoever is there.
  if (!address.to) return isReachable(meant) ? meant : undefined;

  const stillHasName = meant.session.name?.toLowerCase() === nameIn(address);
  if (stillHasName && isReachable(meant)) return meant;
  const rivals = namesakes(from, address).filter((other) => other !== meant && isReachable(other));
  // One that has only just dropped its connection keeps its mail for now. If it stays away, its seat's heir gets that.
  if (rivals.every(({ session }) => sameSeat(session, meant.session) && (meant.grace || session.sendsOnly)))
    return meant;
  throw inDoubt(from, address, spelling, [meant, ...rivals]);
}

/** A connected session is preferred to an away one with its name, unless the sender is nearer to the away one. */
function asForTheFirstTime(from: Member, address: Address, spelling: string): Member {
  const found = standInFor(resolveAddress(from.scope, address, from.session.id), from);
  if (!isConnected(found)) return found;
  const isKnown = ({ session }: Member): boolean => from.book.knows(session.id);
  const isNear = ({ session }: Member): boolean => !session.roaming && sameDirectory(session.cwd, from.session.cwd);
  const isLikelier = (away: Member): boolean =>
    isReachable(away) || (isKnown(away) && !isKnown(found)) || (isNear(away) && !isNear(found));

  const rivals = namesakes(from, address).filter(
    (other) => !sameSeat(other.session, found.session) && other !== found && isLikelier(other),
  );
  if (rivals.length > 0) throw inDoubt(from, address, spelling, [...rivals, found]);
  return found;
}

function inDoubt(from: Member, address: Address, spelling: string, choices: Member[]): IntercomError {
  const [only, another] = namesakes(from, address).filter(isReachable);
  from.book.doubt = only && !another ? { spelling, sessionId: only.session.id } : undefined;
  return ambiguous(address, choices);
}

function namesakes(from: Member, address: Address): Member[] {
  return [...from.scope.byName(nameIn(address))].filter((member) => member !== from && isIn(member, address));
}

/** A session never inherits what it sends itself. */
function standInFor(addressed: Member, sender: Member): Member {
  const successor = successorOf(addressed);
  return successor === sender ? addressed : successor;
}

function nameIn({ to = "" }: Address): string {
  return to.trim().toLowerCase();
}

function isIn({ session, scope }: Member, { to, cwd }: Address): boolean {
  return (cwd === undefined || sameDirectory(session.cwd, cwd)) && session.machine === machineMeant(scope, to);
}
