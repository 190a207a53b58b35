import { basename } from "node:path";
import type { Theme } from "@mariozechner/pi-coding-agent";
import { fuzzyFilter, visibleWidth } from "@mariozechner/pi-tui";
import { EVERYONE, type Group, isOthersSubagent, PROJECT } from "../../protocol/addresses.ts";
import { gistOf, mailKey, type OpenAsk } from "../../protocol/messages.ts";
import { displayName, explicitName, labelOf, shortId } from "../../protocol/names.ts";
import { stateOf } from "../../protocol/old-fields.ts";
import type { Need } from "../../protocol/person.ts";
import type { AskSummary, OpenTask, RosterEntry } from "../../protocol/requests.ts";
import type { Session } from "../../protocol/schemas/session.ts";
import { isHalted, isPersonNeeded } from "../../protocol/state.ts";
import type { PastTask } from "../../protocol/team.ts";
import { projectOf, sameProject } from "../../system/project.ts";
import { abbreviateHome } from "../../util/directories.ts";
import { folded } from "../../util/folded.ts";
import { ageOf, count, oneLine } from "../../util/text.ts";
import { pad } from "../drawing.ts";
import type { OverlayState } from "./contract.ts";
import { type Status, statusInWords, taskInWords } from "./status.ts";

/** What choosing a row leads to. */
export type Choice =
  | { kind: "ask"; ask: OpenAsk }
  | { kind: "wait"; wait: AskSummary }
  | { kind: "note"; note: Need }
  | { kind: "result"; task: PastTask }
  | { kind: "session"; session: Session }
  | { kind: "group"; group: Group };

export interface Row {
  key: string;
  choice: Choice;
  mark: string;
  label: string;
  /** A session's branch, or for one of another project, that project. */
  where?: { text: string; isHere: boolean };
  status: Status;
  unread: number;
  /** The question, the oldest open task, or the last message. */
  words: string;
  lastWords?: string | undefined;
  session?: Session;
  tasks?: OpenTask[];
  standing?: (typeof STANDINGS)[number];
  isDimmed?: boolean;
}

/** How a session stands, in the order of the list. */
const STANDINGS = ["needs-person", "paused", "working", "other"] as const;
const MOST_ENDED = 5;

/** The question or last message gets at least this much before an id or a path gets any. */
const LEAST_WORDS = 36;
const LONGEST_PLACE = 24;

/**
 * As `pi-intercom team` has it: what needs the person, and then this project's paused sessions, those at work, and its
 * last results. After those come the other connected sessions, and those away.
 */
export function rowsOf(state: OverlayState): Row[] {
  const { self, peers, asks, notes, waits, ended } = state;
  const { compare } = new Intl.Collator(undefined, { numeric: true });
  const byLabel = (a: Row, b: Row): number => compare(a.label, b.label) || compare(a.key, b.key);
  const rank = ({ standing = "other" }: Row): number => STANDINGS.indexOf(standing);
  const sessions = peers.map((entry) => sessionRow(entry, state)).sort((a, b) => rank(a) - rank(b) || byLabel(a, b));
  const connected = sessions.filter(({ isDimmed }) => !isDimmed);
  const isAnswerable = ({ id, to }: AskSummary): boolean =>
    to.id === self.id || asks.some(({ message }) => message.id === id);
  return [
    ...asks.map(askRow),
    ...notes.map(noteRow),
    ...waits.filter((wait) => !isAnswerable(wait)).map((wait) => waitRow(wait, self)),
    ...connected.filter(({ where }) => where?.isHere),
    ...groupRows(PROJECT, state),
    ...ended.slice(0, MOST_ENDED).map(resultRow),
    ...connected.filter(({ where }) => !where?.isHere),
    ...groupRows(EVERYONE, state),
    ...sessions.filter(({ isDimmed }) => isDimmed),
  ];
}

/** The rows that fit `query`, best first. A session of that name comes before any ask, so a name never answers one. */
export function matching(rows: Row[], query: string): Row[] {
  const wanted = folded(query.trim());
  if (!wanted) return rows;
  const recipients = rows.filter(({ choice }) => choice.kind === "session" || choice.kind === "group");
  const questions = rows.filter((row) => !recipients.includes(row));
  const names = (row: Row): string | undefined => (row.session ? explicitName(row.session) : folded(row.label));
  const holdsText = ({ session, status, words }: Row): boolean =>
    [
      session?.id,
      session?.name,
      session && displayName(session),
      session?.branch,
      session?.cwd,
      session?.model,
      status.text,
      words,
    ]
      .map((text) => folded(text))
      .join(" ")
      .includes(wanted);
  return [
    ...new Set([
      ...recipients.filter((row) => names(row) === wanted || row.key === wanted),
      ...recipients.filter((row) => names(row)?.startsWith(wanted)),
      ...fuzzyFilter(recipients, wanted, ({ label }) => folded(label)),
      ...recipients.filter(holdsText),
      ...fuzzyFilter(questions, wanted, ({ label }) => folded(label)),
      ...questions.filter(holdsText),
    ]),
  ];
}

/** Lays `shown` out in columns whose widths suit `all`, so that scrolling does not shift them. */
export function drawRows(
  shown: Row[],
  all: Row[],
  selected: string | undefined,
  width: number,
  theme: Theme,
): string[] {
  const widest = (cell: (row: Row) => string, most: number): number =>
    Math.min(most, Math.max(0, ...all.map((row) => visibleWidth(cell(row)))));
  const placeOf = ({ session }: Row): string =>
    session ? `${shortId(session.id)} ${oneLine(abbreviateHome(session.cwd))}` : "";
  const labels = widest(({ label }) => label, Math.max(8, Math.floor(width / 4)));
  const wheres = widest(({ where }) => where?.text ?? "", Math.floor(width / 6));
  const statuses = widest(({ status }) => status.text, Math.max(22, Math.floor(width / 3)));
  const rest = width - labels - statuses - 8 - (wheres && wheres + 2);
  const places = widest(placeOf, 9 + LONGEST_PLACE);
  const showsPlaces = rest - places - 2 >= LEAST_WORDS;
  // A scrap of the last message says nothing, and a question needs all the room that its status leaves.
  const isNarrow = rest < LEAST_WORDS / 2;

  return shown.map((row) => {
    const { key, mark, label, where, status, words, isDimmed } = row;
    const paint = (color: Status["color"], text: string): string => theme.fg(isDimmed ? "dim" : color, text);
    const isQuestion = mark !== " ";
    const tail = [
      row.unread > 0 && paint("accent", `${row.unread} unread`),
      words && (isQuestion || !isNarrow) && paint(isQuestion ? "text" : "muted", words),
    ];
    const statusWidth = isNarrow ? Math.min(statuses, visibleWidth(status.text)) : statuses;
    const showsWhere = wheres > 0 && !(isNarrow && isQuestion);
    const spare = statuses - statusWidth + (wheres > 0 && !showsWhere ? wheres + 2 : 0);
    const tailWidth = showsPlaces ? rest - places - 2 : rest + spare;
    const name = pad(label, labels);
    return [
      `${key === selected ? theme.fg("accent", "→") : " "} ${paint(status.color, mark)} ${key === selected ? theme.fg("accent", theme.bold(name)) : paint("text", name)}`,
      ...(showsWhere ? [paint(where?.isHere ? "muted" : "dim", pad(where?.text ?? "", wheres))] : []),
      paint(status.color, pad(status.text, statusWidth)),
      pad(tail.filter(Boolean).join(paint("dim", " · ")), Math.max(0, tailWidth)),
      ...(showsPlaces ? [theme.fg("dim", placeOf(row))] : []),
    ].join("  ");
  });
}

function askRow(ask: OpenAsk): Row {
  const { key, from, message, state } = ask;
  const verb = state === "late" ? "asked" : message.human ? "needs you" : "asks";
  const status: Status = { text: `${verb} ${ageOf(message.timestamp)}`, color: message.human ? "error" : "warning" };
  return {
    key: `ask ${key}`,
    choice: { kind: "ask", ask },
    mark: "?",
    label: labelOf(from),
    status,
    unread: 0,
    words: gistOf(ask),
    session: from,
  };
}

function noteRow(note: Need): Row {
  const { id, from, at, text } = note;
  const status: Status = { text: `note ${ageOf(at)}`, color: "accent" };
  return {
    key: `note ${id}`,
    choice: { kind: "note", note },
    mark: "!",
    label: labelOf(from),
    status,
    unread: 0,
    words: oneLine(text, 200),
  };
}

function resultRow(task: PastTask): Row {
  const { id, to, outcome, endedAt, text, result } = task;
  const status: Status = { text: `${outcome} ${ageOf(endedAt)}`, color: "muted" };
  const mark = outcome === "done" ? "✓" : "×";
  return {
    key: `result ${id}`,
    choice: { kind: "result", task },
    mark,
    label: labelOf(to),
    status,
    unread: 0,
    words: oneLine(result || text),
  };
}

function waitRow(wait: AskSummary, self: Session): Row {
  const { id, from, to, at, preview } = wait;
  const status: Status = { text: `asks ${labelOf(to)} ${ageOf(at)}`, color: "warning" };
  const label = from.id === self.id ? "this session" : labelOf(from);
  return {
    key: `wait ${mailKey(from.id, id)}`,
    choice: { kind: "wait", wait },
    mark: "…",
    label,
    status,
    unread: 0,
    words: oneLine(preview),
  };
}

function sessionRow(entry: RosterEntry, { self, waits }: OverlayState): Row {
  const { session, leftAt, unread, last, tasks = [], lastWords } = entry;
  const [task, ...more] = tasks;
  const lastMail =
    last?.other && last.text ? `${last.isOwn ? "to" : "from"} ${labelOf(last.other)}: ${oneLine(last.text)}` : "";
  const words = task ? taskInWords(task, more.length) : lastMail;
  return {
    key: `session ${session.id}`,
    choice: { kind: "session", session },
    mark: " ",
    label: labelOf(session),
    where: whereIs(session, self),
    status: statusInWords(entry, waits),
    unread,
    words,
    lastWords,
    session,
    tasks,
    standing: standingOf(entry),
    isDimmed: leftAt !== undefined && !task,
  };
}

/** A run alone does not move a row, or the list would never be still. */
function standingOf({ session, leftAt, tasks = [] }: RosterEntry): Row["standing"] {
  const state = stateOf(session);
  if (isPersonNeeded(state)) return "needs-person";
  if (isHalted(state) || tasks.some(({ isPaused }) => isPaused || leftAt !== undefined)) return "paused";
  return tasks.length > 0 ? "working" : "other";
}

/** Outside git there is nothing to add to the directory. */
function whereIs(session: Session, self: Session): Row["where"] {
  const isHere = sameProject(session, self);
  const otherProject = self.worktree ? `in ${basename(projectOf(session))}` : "";
  return { text: oneLine(isHere ? (session.branch ?? "") : otherProject), isHere };
}

/** How many sessions a message to the group would reach. */
export function sizeOf(group: Group, { self, peers }: OverlayState): number {
  const isReached = ({ session, leftAt }: RosterEntry): boolean =>
    leftAt === undefined && !session.machine && !isOthersSubagent(session, self.id);
  return peers.filter((peer) => isReached(peer) && (group === EVERYONE || sameProject(peer.session, self))).length;
}

function groupRows(group: Group, state: OverlayState): Row[] {
  const size = sizeOf(group, state);
  const status: Status = { text: count(size, "session"), color: "muted" };
  const label = group === EVERYONE ? "Everyone" : group;
  return size > 1
    ? [{ key: group, choice: { kind: "group", group }, mark: " ", label, status, unread: 0, words: "" }]
    : [];
}
