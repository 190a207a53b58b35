import type { Client } from "../../client/client.ts";
import { sessionOf } from "../../client/library/library.ts";
import { keyOf, shortMessageId } from "../../protocol/messages.ts";
import { describeSession, displayName, shortId } from "../../protocol/names.ts";
import type { HistoryEntry, RosterEntry } from "../../protocol/requests.ts";
import { isFinishedScript } from "../../protocol/team.ts";
import { sameProject } from "../../system/project.ts";
import { abbreviateHome } from "../../util/directories.ts";
import { folded } from "../../util/folded.ts";
import { ageOf, closest, preview } from "../../util/text.ts";
import { connected } from "../membership.ts";
import { block, complain, kindOf, type OutputOptions, print, route } from "../output.ts";
import { interruption, watchReader } from "../signals.ts";
import { table } from "../table.ts";

type Listed = Partial<RosterEntry> & Pick<RosterEntry, "session">;

async function listed(client: Client, all: boolean | undefined): Promise<Listed[]> {
  if (all) return client.call("roster", { all });
  return (await client.call("list", { far: true }))
    .filter(({ id }) => id !== client.id)
    .map((session) => ({ session }));
}

export async function list(only: string | undefined, options: OutputOptions & { all?: boolean }): Promise<void> {
  const { all } = options;
  const [self, known] = await connected({}, async (client) => [client.self, await listed(client, all)] as const);
  const isHere = ({ session }: Listed): boolean => sameProject(session, self);
  const entries = only ? known.filter(isHere) : known;
  const hasBranches = entries.some(({ session }) => session.branch);
  const hereFirst = entries
    .filter((entry) => !isFinishedScript(entry))
    .toSorted((a, b) => Number(isHere(b)) - Number(isHere(a)));
  const rows = hereFirst.map(({ session, leftAt, unread }) => {
    const state = leftAt === undefined ? (describeSession(session) ?? "-") : `away ${ageOf(leftAt)}`;
    return [
      displayName(session),
      shortId(session.id),
      state,
      ...(all ? [String(unread)] : []),
      session.model,
      ...(hasBranches ? [session.branch ?? "-"] : []),
      abbreviateHome(session.cwd),
    ];
  });
  const heading = ["NAME", "ID", "STATE", all && "UNREAD", "MODEL", hasBranches && "BRANCH", "DIRECTORY"];
  const text = await table(
    [heading.filter((title) => typeof title === "string"), ...rows],
    ["STATE", "DIRECTORY", "BRANCH", "MODEL"],
  );
  const json = entries.map(({ session, leftAt, unread }) =>
    all ? { ...sessionOf(session), connected: leftAt === undefined, leftAt, unread } : sessionOf(session),
  );
  await print(options, json, rows.length > 0 ? text : `No session is ${all ? "known" : "connected"}.`);
}

export async function show(messageId: string, options: OutputOptions): Promise<void> {
  const entry = await connected({}, (client) => client.call("message", { messageId }));
  await print(options, jsonOf(entry), describe(entry));
}

export async function status(messageId: string, options: OutputOptions): Promise<void> {
  const found = await connected({}, (client) => client.call("status", { messageId }));
  await print(options, found, found.state);
}

export async function pending(options: OutputOptions): Promise<void> {
  const asks = await connected({}, (client) => client.call("asks", {}));
  const rows = asks.map(({ from, to, at, state, id, preview: question }) => [
    route(from, to),
    ageOf(at),
    state,
    shortMessageId(id),
    question,
  ]);
  const text = await table([["WHO WAITS ON WHOM", "AGE", "STATE", "ID", "QUESTION"], ...rows], ["QUESTION"]);
  await print(options, asks, rows.length > 0 ? text : "No ask is open.");
}

interface LogOptions extends OutputOptions {
  session?: string;
  query?: string;
  limit: number;
  follow?: boolean;
}

export async function log(options: LogOptions): Promise<void> {
  const { session, query, limit, follow } = options;
  const early: HistoryEntry[] = [];
  let logged = (entry: HistoryEntry): void => void early.push(entry);
  await connected({ events: { logged: (entry) => logged(entry) } }, async (client) => {
    // Following begins first, so that nothing falls between the history and what comes after it.
    if (follow) client.subscribe("follow", { session, query });
    const past = await client.call("history", { session, query, limit });
    if (session && past.length === 0) await suggestSession(client, session);
    if (!follow) return print(options, past.map(jsonOf), past.map(describe).join("\n") || "No messages match.");

    const entries = new Map([...past, ...early].map((entry) => [keyOf(entry), entry]));
    let stopWatching = (): void => undefined;
    await new Promise<void>((resolve, reject) => {
      stopWatching = watchReader(resolve);
      logged = (entry) => void print(options, jsonOf(entry), describe(entry)).catch(reject);
      interruption().addEventListener("abort", () => resolve());
      for (const entry of entries.values()) logged(entry);
    }).finally(() => stopWatching());
  });
}

async function suggestSession(client: Client, wanted: string): Promise<void> {
  const known = (await client.call("roster", { all: true }).catch(() => [])).map(({ session }) => session);
  const names = known.flatMap((session) => [session.name, displayName(session)]);
  if (known.some(({ id }) => id.includes(wanted)) || names.some((name) => folded(name) === folded(wanted))) return;
  const near = closest(preview(wanted), new Set(known.flatMap(({ name }) => name ?? [])));
  const advice = near ? `Did you mean "${near}"?` : '"pi-intercom list --all" shows the known ones.';
  complain(`warning: no session is called "${preview(wanted)}". ${advice}`);
}

function jsonOf({ at, from, to, state, message }: HistoryEntry): object {
  const { id, content, replyTo, expectsReply = false, byHand = false, human } = message;
  const { text, attachments = [], guessedEncoding } = content;
  return {
    id,
    at,
    from,
    to,
    state,
    text,
    attachments,
    expectsReply,
    replyTo,
    byHand,
    human,
    guessedEncoding,
    task: message.task,
    resultOf: message.resultOf,
  };
}

function describe({ at, from, to, state, message }: HistoryEntry): string {
  return block(`${new Date(at).toISOString()} ${route(from, to)}: ${kindOf(message)} (${state})`, message);
}
