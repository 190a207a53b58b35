import { basename, relative } from "node:path";
import { endOf, startOf } from "../util/characters.ts";
import { abbreviateHome } from "../util/directories.ts";
import { folded } from "../util/folded.ts";
import { oneLine } from "../util/text.ts";
import { noteOf, stateOf } from "./old-fields.ts";
import type { Session, SessionRef } from "./schemas/session.ts";
import type { Peer, State } from "./state.ts";
import { describeState } from "./state.ts";

const FALLBACK_PREFIX = "subagent-chat-";
const LONGEST_LABEL_PATH = 20;

/** The end of an id. Its start is a timestamp that sessions started together share. */
export function shortId(id: string): string {
  const suffix = machineSuffixOf(id);
  return oneLine(endOf(id.slice(0, id.length - suffix.length), 8) + suffix);
}

/** The `@machine` at the end of a far session's id or name. Empty if there is none. */
export function machineSuffixOf(text: string): string {
  const at = text.lastIndexOf("@");
  return at > 0 ? text.slice(at) : "";
}

export function refOf({ id, name, cwd, machine }: SessionRef): SessionRef {
  return { id, name, cwd, machine };
}

type Named = Pick<Session, "id" | "name"> & Partial<Pick<Session, "cwd" | "machine" | "runtimeFallbackAlias">>;

export function displayName(ref: Named): string {
  return readableName(ref) ?? (oneLine(ref.name ?? "") || shortId(ref.id));
}

/** What an unnamed pi session goes by in place of its fallback name: its directory and the end of its id, as in `shop-cli-3f2a`. */
export function readableName({ id, name, cwd, machine, runtimeFallbackAlias }: Named): string | undefined {
  if (!name?.startsWith(FALLBACK_PREFIX) || runtimeFallbackAlias === false || !cwd) return undefined;
  const suffix = machine ? `@${machine}` : "";
  const folder = startOf(oneLine(basename(cwd)).replace(/[\s@]+/g, "-"), 40) || "pi";
  return `${folder}-${oneLine(endOf(id.slice(0, id.length - suffix.length), 4))}${suffix}`;
}

/** What a person is shown. A fallback name tells them nothing, so an unnamed session goes by its directory. */
export function labelOf(ref: Named): string {
  const { name, cwd, machine } = ref;
  if ((name && !name.startsWith(FALLBACK_PREFIX)) || !cwd) return displayName(ref);
  const path = abbreviateHome(cwd);
  const label = oneLine(path.length > LONGEST_LABEL_PATH ? `…/${basename(path)}` : path, 60);
  return label ? label + (machine ? `@${machine}` : "") : displayName(ref);
}

export function nameAndId(ref: Named): string {
  return `${displayName(ref)} (${shortId(ref.id)})`;
}

/** " in <directory>", unless that is the reader's own directory, `here`. */
export function whereElse({ cwd }: Pick<SessionRef, "cwd">, here: string): string {
  return !cwd || relative(here, cwd) === "" ? "" : ` in ${oneLine(abbreviateHome(cwd), 300)}`;
}

/** For the sender of mail to a session whose user has moved on, as with `/new`. Empty without such a session. */
export function describeMove(movedTo: SessionRef | undefined): string {
  return movedTo ? ` Its terminal is now in a new session, ${oneLine(movedTo.id)}; use that id to reach it.` : "";
}

/** The name of an unnamed session, as pi-subagents derives it. Its older releases take 8 characters. */
export function fallbackNameOf(id: string, length: 8 | 18 = 18): string {
  return FALLBACK_PREFIX + startOf(id.replace(/^session-/, ""), length);
}

export function hasFallbackName(session: Session, name: string, lengths: readonly (8 | 18)[] = [8, 18]): boolean {
  const wanted = folded(name);
  const ids = [session.id, session.piSessionId ?? session.id];
  const suffix = session.machine ? `@${session.machine}` : "";
  return ids.some((id) => lengths.some((length) => folded(fallbackNameOf(id, length)) + suffix === wanted));
}

/** The folded name that someone gave the session, as opposed to a fallback name. */
export function explicitName(session: Session): string | undefined {
  return session.runtimeFallbackAlias ? undefined : folded(session.name) || undefined;
}

export function peerOf(session: Named): Peer {
  return { id: session.id, name: displayName(session), machine: session.machine };
}

/** What a session is doing, and then its user's own text. Undefined if it says neither. */
export function describeSession(
  session: Session,
  readerId?: string,
  describe: (state: State, readerId?: string) => string = describeState,
): string | undefined {
  const state = stateOf(session);
  return [state && describe(state, readerId), noteOf(session)].filter(Boolean).join(" · ") || undefined;
}
