import { mailKey } from "../../protocol/messages.ts";
import { describeStatus, displayName, shortId } from "../../protocol/names.ts";
import { abbreviateHome } from "../../protocol/paths.ts";
import type { HistoryEntry } from "../../protocol/requests.ts";
import { formatDuration } from "../../protocol/text.ts";
import { connected, interruption } from "../membership.ts";
import { block, kindOf, type OutputOptions, print, route, table } from "../output.ts";

export async function list(options: OutputOptions): Promise<void> {
  const sessions = await connected({}, async (client) =>
    (await client.call("list", {})).filter(({ id }) => id !== client.id),
  );
  const rows = sessions.map((session) => [
    displayName(session),
    shortId(session.id),
    describeStatus(session) ?? "-",
    session.model,
    abbreviateHome(session.cwd),
  ]);
  const text = table([["NAME", "ID", "STATUS", "MODEL", "DIRECTORY"], ...rows]);
  await print(options, sessions, rows.length > 0 ? text : "No session is connected.");
}

export async function pending(options: OutputOptions): Promise<void> {
  const asks = await connected({}, (client) => client.call("asks", {}));
  const rows = asks.map(({ from, to, at, state, id, preview }) => [
    route(from, to),
    formatDuration(Date.now() - at),
    state,
    id,
    preview,
  ]);
  const text = table([["WHO WAITS ON WHOM", "AGE", "STATE", "ID", "QUESTION"], ...rows]);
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
  let logged = (_entry: HistoryEntry): void => undefined;
  await connected({ events: { logged: (entry) => logged(entry) } }, async (client) => {
    // Following begins first, so that nothing falls between the history and what comes after it.
    const early: HistoryEntry[] = [];
    logged = (entry) => early.push(entry);
    if (follow) client.subscribe("follow", { session, query });
    const past = await client.call("history", { session, query, limit });
    if (!follow) return print(options, past.map(jsonOf), past.map(describe).join("\n") || "No messages match.");

    const entries = new Map([...past, ...early].map((entry) => [mailKey(entry.from.id, entry.message.id), entry]));
    return new Promise<void>((resolve, reject) => {
      logged = (entry) => void print(options, jsonOf(entry), describe(entry)).catch(reject);
      interruption().addEventListener("abort", () => resolve());
      for (const entry of entries.values()) logged(entry);
    });
  });
}

function jsonOf({ at, from, to, state, message }: HistoryEntry): object {
  const { id, content, replyTo, expectsReply = false } = message;
  return { id, at, from, to, state, text: content.text, attachments: content.attachments ?? [], expectsReply, replyTo };
}

function describe({ at, from, to, state, message }: HistoryEntry): string {
  return block(`${new Date(at).toISOString()} ${route(from, to)}: ${kindOf(message)} (${state})`, message);
}
