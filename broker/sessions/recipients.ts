import {
  type Address,
  ambiguous,
  directoryOf,
  machineMeant,
  oneInvocationOfEach,
  originOf,
  projectBoundId,
  resolveAddress,
  sameDirectory,
  sameSeat,
} from "../../protocol/addresses.ts";
import { IntercomError } from "../../protocol/errors.ts";
import { meansPerson } from "../../protocol/person.ts";
import type { Message } from "../../protocol/schemas/message.ts";
import { ownProjectFirst } from "../../system/own-project-first.ts";
import { folded } from "../../util/folded.ts";
import { orUndefined } from "../../util/or-undefined.ts";
import { oneLine } from "../../util/text.ts";
import { spellingOf } from "./address-book.ts";
import { isConnected, isReachable, type Member } from "./members.ts";
import { seatOf, successorOf } from "./seats.ts";

export interface Recipient {
  to: Member;
  /** The address that means `to` for this sender from now on. An id needs no remembering. */
  spelling?: string | undefined;
}

/** What the rules go by. `last` is the session that this address reached the last time that this sender used it, or its heir. */
interface Lookup {
  from: Member;
  address: Address;
  spelling: string;
  last: Member | undefined;
}

/** For an address that is not an id. The first rule that gives a session decides, and `bestMatch` does if none does. */
const RULES = [runningCommand, lastIfStillThere, lastIfNobodyElseCouldBeMeant];

/** The session that `from` has in mind. Throws wherever that could be either of two. */
export function recipientOf(from: Member, address: Address & { message?: Message }): Recipient {
  const exact = address.to === undefined ? undefined : from.scope.byId(address.to);
  if (exact && exact !== from && isIn(exact, address)) return byId(from, exact, address);

  const spelling = spellingOf(address);
  const earlier = from.scope.byId(from.book.lastReached(spelling, from.session.cwd) ?? "");
  const last = earlier && standInFor(earlier, from);
  const lookup = { from, address, spelling, last: last && isIn(last, address) ? last : undefined };
  const to = RULES.reduce<Member | undefined>((found, rule) => found ?? rule(lookup), undefined) ?? bestMatch(lookup);
  if (from.book.doubt?.spelling === spelling) from.book.doubt = undefined;
  return { to, spelling };
}

/** Each invocation of the `pi-intercom` command is a new session, so its name means whichever is running now. */
function runningCommand({ from, last }: Lookup): Member | undefined {
  if (!last?.session.roaming) return undefined;
  const [only, another] = oneInvocationOfEach(seatOf(last).filter((other) => isConnected(other) && other !== from));
  return another ? undefined : only;
}

/** A name goes on meaning the session that it reached, even if another takes the same name. So does a directory. */
function lastIfStillThere({ address, last }: Lookup): Member | undefined {
  const stillFits = !address.to || folded(last?.session.name) === nameIn(address);
  return last && stillFits && isReachable(last) ? last : undefined;
}

/** It is away or renamed. If another session that the name can mean has it by now, either could be meant. */
function lastIfNobodyElseCouldBeMeant(lookup: Lookup): Member | undefined {
  const { from, address, last } = lookup;
  if (!last || !address.to) return undefined;
  const rivals = namesakes(from, address).filter((other) => other !== last && isReachable(other));
  // One in the same seat is no rival if it will inherit the mail should `last` stay away, or if it reads no mail.
  const isNoRival = ({ session }: Member): boolean =>
    sameSeat(session, last.session) && (last.grace !== undefined || session.sendsOnly === true);
  if (rivals.every(isNoRival)) return last;
  throw inDoubt(lookup, [last, ...rivals]);
}

/** Reasons why the sender may mean an `away` session, although a `connected` one has the same name. */
const REASONS_TO_DOUBT: Record<string, (away: Member, connected: Member, from: Member) => boolean> = {
  isAboutToReturn: (away) => isReachable(away),
  isTheOnlyOneKnown: (away, connected, { book }) => book.knows(away.session.id) && !book.knows(connected.session.id),
  isTheOnlyOneNear: (away, connected, from) => isNear(away, from) && !isNear(connected, from),
};

/** The rules of `resolveAddress`, which prefer a connected session to an away one. */
function bestMatch(lookup: Lookup): Member {
  const { from, address } = lookup;
  const directory = ownProjectFirst(from.scope, from.session, address);
  const found = standInFor(resolveAddress(directory, address, from.session.id), from);
  if (!isConnected(found)) return found;
  const rivals = namesakes(from, address)
    .filter((other) => other !== found && !sameSeat(other.session, found.session))
    .filter((other) => Object.values(REASONS_TO_DOUBT).some((applies) => applies(other, found, from)));
  if (rivals.length > 0) throw inDoubt(lookup, [...rivals, found]);
  return found;
}

function isNear({ session }: Member, from: Member): boolean {
  return !session.roaming && sameDirectory(session.cwd, from.session.cwd);
}

/** Whether a message that went to `to` can have had this address. The roster may have changed since. */
export function couldHaveMeant(from: Member, address: Address, to: Member): boolean {
  if (to.isPerson) return meansPerson(address.to);
  const { scope, book, session } = from;
  const isIt = (member: Member | undefined): boolean =>
    member !== undefined && (member === to || sameSeat(member.session, to.session));
  const exact = scope.byId(address.to ?? "");
  if (exact && isIn(exact, address)) return isIt(exact);
  if (isIt(scope.byId(book.lastReached(spellingOf(address), session.cwd) ?? ""))) return true;
  return orUndefined(() => resolveAddress(directoryOf([to.session]), address).session) === to.session;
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
  // These always go by id, so they must not settle what an ambiguous name means.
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

function inDoubt({ from, address, spelling }: Lookup, choices: Member[]): IntercomError {
  const [only, another] = namesakes(from, address).filter(isReachable);
  from.book.doubt = only && !another ? { spelling, sessionId: only.session.id } : undefined;
  return ambiguous(address, choices);
}

function namesakes(from: Member, address: Address): Member[] {
  const directory = ownProjectFirst(from.scope, from.session, address);
  return [...directory.byName(nameIn(address))].filter((member) => member !== from && isIn(member, address));
}

/** A session never inherits what it sends itself. */
function standInFor(addressed: Member, sender: Member): Member {
  const successor = successorOf(addressed);
  return successor === sender ? addressed : successor;
}

function nameIn({ to = "" }: Address): string {
  return folded(to.trim());
}

function isIn({ session, scope }: Member, { to, cwd }: Address): boolean {
  return (cwd === undefined || sameDirectory(session.cwd, cwd)) && session.machine === machineMeant(scope, to);
}
