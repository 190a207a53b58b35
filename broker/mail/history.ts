import { setImmediate as nextTurn } from "node:timers/promises";
import { SHORTEST_ID_PART } from "../../protocol/addresses.ts";
import { DAY_MS } from "../../protocol/limits.ts";
import { isMessageId, keyOf, mailKey, mentions } from "../../protocol/messages.ts";
import { readableName, refOf } from "../../protocol/names.ts";
import type { HistoryEntry, HistoryFilter } from "../../protocol/requests.ts";
import { EndState, type MessageState } from "../../protocol/schemas/message.ts";
import type { SessionRef } from "../../protocol/schemas/session.ts";
import { folded } from "../../util/folded.ts";
import { clip } from "../../util/text.ts";
import type { Hub } from "../hub.ts";
import type { MailRecord } from "../journal/records.ts";
import { type Pattern, patternFor } from "../journal/search.ts";
import type { Member, Scope } from "../sessions/members.ts";

const LONGEST_TEXT = 16_384;
const LONGEST_ATTACHMENT = 200;
const MOST_ATTACHMENTS = 20;
/** Keeps a response well inside one frame. */
const MOST_RESPONSE_CHARS = 4 * 1024 * 1024;

const BYTES_PER_TURN = 1024 * 1024;
const UNREAD_ENDS = EndState.options.filter((state) => state !== "read");
/** The updates that end a message unread, or hand it to an heir. */
const FATES: Pattern = [/"type":"update"/, new RegExp(`"(${[...UNREAD_ENDS, "to"].join("|")})"`)];

export interface Search extends HistoryFilter {
  /** Only this session's own conversations count. */
  participant?: Member | undefined;
  messageId?: string;
  senderId?: string | undefined;
  /** Leaves the text and the attachments uncut. */
  whole?: boolean;
  limit: number;
}

export function entryOf({ at, from, to, message }: MailRecord, state: MessageState): HistoryEntry {
  const { text, attachments } = message.content;
  const content = {
    ...message.content,
    text: clip(text, LONGEST_TEXT),
    attachments: attachments?.slice(0, MOST_ATTACHMENTS).map(({ type, name, content: body, guessedEncoding }) => ({
      type,
      guessedEncoding,
      name: clip(name, LONGEST_ATTACHMENT),
      content: clip(body, LONGEST_ATTACHMENT),
    })),
  };
  return { at, from: refOf(from), to, state, message: { ...message, content, interview: undefined } };
}

export function matches({ from, to, message, far }: MailRecord, { session, query }: HistoryFilter): boolean {
  if (far?.endsTasks) return false;
  if (session && !goesBy(from, session) && !goesBy(to, session)) return false;
  return !query || mentions(message, query);
}

/** Looser than an address: history outlives the roster, and showing too much misdelivers nothing. */
function goesBy(session: SessionRef, wanted: string): boolean {
  const { id, name } = session;
  if (id === wanted || [name, readableName(session)].some((each) => folded(each) === folded(wanted))) return true;
  return wanted.length >= SHORTEST_ID_PART && (id.startsWith(wanted) || id.endsWith(wanted));
}

/** The newest messages that match, oldest first. */
export async function searchHistory(hub: Hub, scope: Scope, search: Search): Promise<HistoryEntry[]> {
  const found = new Map<string, HistoryEntry>();
  let chars = 0;
  for await (const [record, state] of newestFirst(hub, scope, search)) {
    const key = keyOf(record);
    if (found.has(key) || !matches(record, search)) continue;
    const entry = { ...entryOf(record, state), ...(search.whole && { message: record.message }) };
    found.set(key, entry);
    if (found.size >= search.limit) break;
    chars += JSON.stringify(entry).length;
    if (chars > MOST_RESPONSE_CHARS) break;
  }
  return [...found.values()].reverse();
}

async function* newestFirst(hub: Hub, scope: Scope, search: Search): AsyncGenerator<[MailRecord, MessageState]> {
  const { participant, messageId, senderId, session } = search;
  const self = participant?.session.id;
  const wanted = (id: string, from: string, to: string): boolean =>
    (messageId === undefined || isMessageId(id, messageId)) &&
    (senderId ?? from) === from &&
    (self === undefined || from === self || to === self);

  // An update is newer than its message, so it is met first.
  const endings = new Map<string, MessageState>();
  const heirs = new Map<string, SessionRef>();
  const { store, clock, ledger } = hub;
  const oldest = store.historyDays ? clock.now() - store.historyDays * DAY_MS : 0;
  const patterns = patternsFor(search);
  const followed = new Set<string>();
  for await (const record of store.historyDays === 0 ? [] : store.past(patterns)) {
    if ((record.type !== "mail" && record.type !== "update") || record.scope !== scope.id || record.at < oldest)
      continue;
    if (record.type === "update") {
      const key = mailKey(record.from, record.id);
      if (record.state && record.state !== "read") endings.set(key, record.state);
      if (record.to && !heirs.has(key)) heirs.set(key, record.to);
      // Inherited mail does not name its heir, but does name its sender.
      const isFollowed =
        record.to &&
        (record.to.id === self || (session && goesBy(record.to, session))) &&
        !search.query &&
        !followed.has(record.from);
      if (isFollowed) patterns.push(patternFor(record.from));
      if (isFollowed) followed.add(record.from);
      continue;
    }
    const { from, message } = record;
    const key = mailKey(from.id, message.id);
    const to = heirs.get(key) ?? record.to;
    if (!wanted(message.id, from.id, to.id)) continue;
    yield [{ ...record, to }, scope.party(from.id)?.outgoing.get(message.id)?.state ?? endings.get(key) ?? "read"];
  }

  // Unread mail is there even when no history is kept.
  const unlisted = [...ledger.mail].filter(
    ({ id, from, to, at, place }) =>
      (store.historyDays === 0 || at < oldest || !store.isInPast(place)) &&
      from.scope === scope &&
      wanted(id, from.session.id, to.session.id),
  );
  let bytes = 0;
  for (const mail of unlisted.reverse()) {
    const record = mail.isUnread && store.read(mail.place);
    if (record) yield [{ ...record, to: mail.to.ref }, mail.state];
    bytes += mail.place.length;
    if (bytes < BYTES_PER_TURN) continue;
    bytes = 0;
    await nextTurn();
  }
}

/** What a line must hold to be worth parsing: the most telling part of the search, or word of a message's fate. */
function patternsFor({ messageId, query, participant, session }: Search): Pattern[] {
  if (messageId !== undefined) return [patternFor(messageId)];
  if (query) return [patternFor(query, true), FATES];
  if (participant) return [patternFor(participant.session.id), FATES];
  // A readable name is not stored, but it ends as its session's id does.
  return session ? [patternFor(/-([^@]{4}(@.*)?)$/.exec(session)?.[1] ?? session, true), FATES] : [[/./]];
}
