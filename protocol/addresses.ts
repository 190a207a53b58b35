import { resolve } from "node:path";
import { startOf } from "../util/characters.ts";
import { fingerprint } from "../util/fingerprint.ts";
import { folded } from "../util/folded.ts";
import { closest, oneLine, preview } from "../util/text.ts";
import { IntercomError } from "./errors.ts";
import { LIMITS } from "./limits.ts";
import { displayName, explicitName, hasFallbackName, machineSuffixOf, nameAndId, readableName } from "./names.ts";
import { meansPerson } from "./person.ts";
import type { Session } from "./schemas/session.ts";
import { PERSON } from "./state.ts";

export interface Address {
  to?: string | undefined;
  /** Only sessions in this directory count. */
  cwd?: string | undefined;
}

export interface Listed {
  readonly session: Session;
  /** Undefined while the session is connected. */
  readonly leftAt?: number | undefined;
}

/** The sessions of one scope. `all` is asked for only when the two indexes have no match. */
export interface Directory<T extends Listed> {
  byId(id: string): T | undefined;
  byName(foldedName: string): Iterable<T>;
  all(): Iterable<T>;
}

/** Shorter parts of an id would let a mistyped name such as "db" hit one. */
export const SHORTEST_ID_PART = 4;
const MOST_LISTED = 20;

/** Windows and macOS, as they are usually set up, ignore the case of a path. macOS also ignores how its letters are composed. */
export function normalised(directory: string): string {
  const path = resolve(directory);
  return process.platform === "darwin" ? folded(path) : process.platform === "win32" ? path.toLowerCase() : path;
}

export const EVERYONE = "*";
export const PROJECT = "@project";
export type Group = typeof EVERYONE | typeof PROJECT;

/** Which of the two addresses that mean several sessions this is, if either. */
export function groupOf(to: string | undefined): Group | undefined {
  return ([EVERYONE, PROJECT] as const).find((group) => group === to?.trim().toLowerCase());
}

/** A subagent works for one session, and any message would give it another turn. So others must name it to reach it. */
export function isOthersSubagent({ subagent }: Session, selfId: string | undefined): boolean {
  return subagent !== undefined && (selfId === undefined || subagent.supervisorId !== selfId);
}

export function sameDirectory(a: string, b: string): boolean {
  return a === b || normalised(a) === normalised(b);
}

/** Whether either session can take over the other's mail: they have one explicit name, in one directory. */
export function sameSeat(a: Session, b: Session): boolean {
  // The place comes first, since it is what tells apart the many sessions that can share a name.
  if (a.machine !== b.machine || !((a.roaming && b.roaming) || sameDirectory(a.cwd, b.cwd))) return false;
  const name = explicitName(a);
  return name !== undefined && name === explicitName(b);
}

/** The oldest clients get a new id from each broker, so they are also known by their process and their start. */
export function isSameSession(a: Session, b: Session): boolean {
  return a.id === b.id || (a.pid === b.pid && a.startedAt === b.startedAt && a.name === b.name && a.cwd === b.cwd);
}

/** Whether `answerer` is the session that was asked, or has inherited the ask from it. */
export function answersFor(asked: Session, answerer: Session): boolean {
  return isSameSession(asked, answerer) || sameSeat(asked, answerer);
}

/** The id of a pi session whose own id is already that of a session in another project. */
export function projectBoundId(id: string, project: string): string {
  return `${startOf(id, LIMITS.labelChars - 9)}-${fingerprint(resolve(project)).toString(16).padStart(8, "0")}`;
}

/** The directory within which a pi session's id is unique. */
export function originOf({ project, cwd }: Pick<Session, "project" | "cwd">): string {
  return project ?? cwd;
}

/** The other machine that `to` names. Undefined for this one, whose own ids and names may also hold an `@`. */
export function machineMeant(directory: Directory<Listed>, to = ""): string | undefined {
  const suffix = machineSuffixOf(to.trim()).toLowerCase();
  if (!suffix) return undefined;
  const exact = directory.byId(to);
  if (exact) return exact.session.machine;
  const named = [...directory.byName(folded(to.trim()))];
  if (named.some(({ session }) => !session.machine && explicitName(session))) return undefined;
  const isThere = ({ session }: Listed): boolean => session.machine === suffix.slice(1);
  return named.some(isThere) || [...directory.all()].some(isThere) ? suffix.slice(1) : undefined;
}

/** The one session that `address` means, other than the caller. Never guesses. */
export function resolveAddress<T extends Listed>(directory: Directory<T>, address: Address, selfId?: string): T {
  for (const matches of meansPerson(address.to) ? [] : candidates(directory, address, selfId)) {
    const others = matches.filter(({ session }) => session.id !== selfId);
    const [only] = others;
    if (only && others.length === 1) return only;
    if (only) throw ambiguous(address, others);
    if (matches.length > 0 && address.to) {
      throw new IntercomError("E_SELF_TARGET", `"${preview(address.to)}" is this session. Name another one.`);
    }
  }
  throw notFound(directory, address, selfId);
}

export function directoryOf(sessions: Session[]): Directory<Listed> {
  const listed = sessions.map((session) => ({ session }));
  return {
    byId: (id) => listed.find(({ session }) => session.id === id),
    byName: (name) => listed.filter(({ session }) => folded(session.name) === name),
    all: () => listed,
  };
}

/** The matches of each addressing rule, strongest rule first. */
function* candidates<T extends Listed>(directory: Directory<T>, { to, cwd }: Address, selfId?: string): Generator<T[]> {
  const machine = machineMeant(directory, to);
  const here = (entries: Iterable<T>): T[] =>
    [...entries].filter(
      ({ session }) => session.machine === machine && (cwd === undefined || sameDirectory(session.cwd, cwd)),
    );
  function* liveThenAway(entries: T[]): Generator<T[]> {
    yield oneInvocationOfEach(entries.filter(isLive));
    yield latestOfEachSeat(entries.filter((entry) => !isLive(entry)));
  }

  if (!to) {
    const present = cwd === undefined ? [] : here(directory.all()).filter(isLive);
    yield present.filter(({ session }) => !session.subagent);
    yield present.filter(({ session }) => !isOthersSubagent(session, selfId));
    return;
  }
  const exact = directory.byId(to);
  if (exact) yield here([exact]);

  const wanted = folded(to.trim());
  yield* liveThenAway(here(directory.byName(wanted)));

  const everyone = here(directory.all());
  yield* liveThenAway(everyone.filter(({ session }) => !explicitName(session) && hasFallbackName(session, wanted)));
  yield* liveThenAway(everyone.filter(({ session }) => folded(readableName(session)) === wanted));
  yield everyone.filter(
    ({ session }) => to.startsWith(session.id) && to === projectBoundId(session.id, originOf(session)),
  );
  const start = machine ? wanted.slice(0, -machine.length - 1) : wanted;
  if (start.length < SHORTEST_ID_PART) return;
  yield* liveThenAway(
    everyone.filter(({ session }) => {
      const id = folded(session.id);
      return id.startsWith(start) || id.endsWith(wanted);
    }),
  );
}

/** Invocations of the command under one name are one address. The one that reads mail stands for them, if there is one. */
export function oneInvocationOfEach<T extends Listed>(entries: T[]): T[] {
  const invocations = new Map<string | undefined, T>();
  for (const entry of entries.filter(({ session }) => session.roaming)) {
    const name = explicitName(entry.session);
    if (!invocations.has(name) || !entry.session.sendsOnly) invocations.set(name, entry);
  }
  return entries.filter((entry) => !entry.session.roaming || invocations.get(explicitName(entry.session)) === entry);
}

function isLive(entry: Listed): boolean {
  return entry.leftAt === undefined;
}

/** Away sessions in one seat hand their mail to the same successor, so they count once. */
function latestOfEachSeat<T extends Listed>(away: T[]): T[] {
  const readsFirst = (a: T, b: T): number =>
    Number(a.session.sendsOnly ?? false) - Number(b.session.sendsOnly ?? false);
  const taken = new Set<string>();
  return away
    .toSorted((a, b) => readsFirst(a, b) || (b.leftAt ?? 0) - (a.leftAt ?? 0))
    .filter(({ session }) => {
      const name = explicitName(session);
      if (name === undefined) return true;
      const seats = [`${name}\n${normalised(session.cwd)}`, ...(session.roaming ? [name] : [])];
      if (seats.some((seat) => taken.has(seat))) return false;
      for (const seat of seats) taken.add(seat);
      return true;
    });
}

function listOf<T>(items: T[], label: (item: T) => string): string {
  const more = items.length - MOST_LISTED;
  return items.slice(0, MOST_LISTED).map(label).join(", ") + (more > 0 ? `, and ${more} more` : "");
}

function describe({ to, cwd }: Address): string {
  return [to && `"${preview(to)}"`, cwd !== undefined && `directory ${oneLine(cwd)}`].filter(Boolean).join(" in ");
}

export function ambiguous(address: Address, matches: Listed[]): IntercomError {
  const choices = listOf(matches, ({ session, leftAt }) =>
    oneLine(
      `${session.id} (${displayName(session)} in ${session.cwd}${leftAt === undefined ? "" : ", not connected"})`,
    ),
  );
  return new IntercomError(
    "E_AMBIGUOUS_TARGET",
    `${matches.length} sessions match ${describe(address)}. Use one of these ids: ${choices}.`,
  );
}

function notFound(directory: Directory<Listed>, address: Address, selfId: string | undefined): IntercomError {
  const group = meansPerson(address.to) ? PERSON : groupOf(address.to);
  if (group) return new IntercomError("E_TARGET_NOT_FOUND", `Name one session here, not "${group}".`);
  const others = [...directory.all()].filter(({ session }) => session.id !== selfId);
  const live = others.filter(isLive).map(({ session }) => session);
  const names = new Set(
    [...live, ...others.map(({ session }) => session)].flatMap(
      (session) => readableName(session) ?? session.name ?? [],
    ),
  );
  const elsewhere = [...names].find((name) => folded(name).startsWith(`${folded(address.to)}@`));
  const near = address.to && (elsewhere ?? closest(preview(address.to), names));
  const parts = [
    `No session matches ${describe(address) || "an empty address"}.`,
    near && near !== address.to && `Did you mean "${near}"?`,
    live.length > 0 ? `Connected: ${listOf(live, nameAndId)}.` : "No other session is connected.",
  ];
  return new IntercomError("E_TARGET_NOT_FOUND", parts.filter(Boolean).join(" "));
}
