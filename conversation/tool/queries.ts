import type { Client } from "../../client/client.ts";
import { describeTask } from "../../client/peek.ts";
import { type Address, groupOf, PROJECT, sameDirectory } from "../../protocol/addresses.ts";
import { TASKS_FEATURE } from "../../protocol/frames.ts";
import { describeUnsettled, gistOf, type OpenAsk, shortMessageId } from "../../protocol/messages.ts";
import { describeSession, displayName, nameAndId } from "../../protocol/names.ts";
import type { HistoryEntry } from "../../protocol/requests.ts";
import type { Message } from "../../protocol/schemas/message.ts";
import type { Session, SessionRef } from "../../protocol/schemas/session.ts";
import { sameProject } from "../../system/project.ts";
import { abbreviateHome } from "../../util/directories.ts";
import { ageOf, oneLine } from "../../util/text.ts";
import type { Conversation } from "../conversation.ts";
import { bodyInParts, quoted } from "../mail/wording.ts";
import { type Arguments, required } from "./arguments.ts";
import type { Outcome, ToolCall } from "./call.ts";

const HISTORY_MESSAGES = 30;
const HISTORY_CHARS = 1000;

function section(title: string, rows: string[], ifEmpty = "None."): string {
  return `**${title}:**\n${rows.join("\n") || ifEmpty}`;
}

/** The model may not read what was taken back before it had, or what was put to its user alone. */
function isWithheld({ to, state, message }: HistoryEntry, selfId: string): boolean {
  return to.id === selfId && (state === "cancelled" || state === "superseded" || message.human === true);
}

/** This project's sessions in full, and then the others briefly. */
export async function describeSessions({ client }: Conversation, { to, cwd }: Address = {}): Promise<string> {
  const sessions = await client.call("list", { far: cwd === undefined });
  const self = sessions.find(({ id }) => id === client.id) ?? client.self;
  const isForProject = groupOf(to) === PROJECT;
  const others = sessions.filter((session) => session !== self && (!cwd || sameDirectory(session.cwd, cwd)));
  // Whoever names a directory wants to know all about it.
  const near = others.filter((session) => sameProject(session, self) || (cwd && !isForProject));
  const far = isForProject ? [] : others.filter((session) => !near.includes(session));
  const closed = cwd === undefined ? await closedWorkers(client, sessions) : [];
  const nobody = `No other session is connected${cwd ? ` in ${cwd}` : isForProject || far.length > 0 ? " in this project" : ""}.`;
  return [
    section("Current session", [rowOf(self, self, true)]),
    section(
      "Other sessions",
      near.map((session) => rowOf(session, self, true)),
      nobody,
    ),
    ...(closed.length > 0
      ? [`${section("Not connected, and holding tasks", closed)}\nA send with start: true resumes one.`]
      : []),
    ...(far.length > 0
      ? [
          section(
            "In other projects",
            far.map((session) => rowOf(session, self, false)),
          ),
        ]
      : []),
  ].join("\n\n");
}

/** The workers in this project, and this session's own in any, that hold tasks although they are not `listed`. */
async function closedWorkers(client: Client, listed: Session[]): Promise<string[]> {
  const entries = client.has(TASKS_FEATURE) ? await client.call("roster", {}) : [];
  return entries.flatMap(({ session, tasks = [] }) => {
    const isOurs = sameProject(session, client.self) || tasks.some(({ from }) => from.id === client.id);
    const [task, ...more] = tasks;
    if (!task || !isOurs || listed.some(({ id }) => id === session.id)) return [];
    const party = task.from.id === client.id ? "of yours" : `from ${displayName(task.from)}`;
    return `${rowOf(session, client.self, false)} ${describeTask(task, party)}${more.length > 0 ? ` · and ${more.length} more` : ""}`;
  });
}

function rowOf(session: Session, self: Session, inFull: boolean): string {
  const { contextPct, tmuxPane, branch, model, subagent } = session;
  const tags = [
    session === self ? "self" : !session.machine && sameDirectory(session.cwd, self.cwd) && "same cwd",
    describeSession(session, self.id),
    subagent &&
      (subagent.supervisorId === self.id ? "your subagent" : session !== self && "another session's subagent"),
    session.id === self.subagent?.supervisorId && "your supervisor",
    inFull && typeof contextPct === "number" && contextPct > 0 && `${contextPct}% context`,
    inFull && tmuxPane && `tmux ${tmuxPane}`,
  ].filter(Boolean);
  const details = inFull ? `${branch ? ` on ${branch}` : ""} (${model})` : "";
  return `• ${nameAndId(session)} — ${oneLine(abbreviateHome(session.cwd))}${details}${tags.length > 0 ? ` [${tags.join(", ")}]` : ""}`;
}

export async function describeConnection({ client, harness }: Conversation): Promise<string> {
  const settings = harness.settings();
  const sessions = await client.call("list", {});
  return [
    "Connected: yes",
    `Name: ${displayName(client.self)}`,
    `Session id: ${client.id}`,
    `Scope: ${client.scope ?? "none"}`,
    `Sessions: ${sessions.length}, including this one`,
    ...settings.warnings.map((warning) => `Warning: ${warning}`),
  ].join("\n");
}

export async function listAction({ conversation }: ToolCall, address: Arguments): Promise<Outcome> {
  return { text: await describeSessions(conversation, address) };
}

export async function statusAction({ conversation }: ToolCall, args: Arguments): Promise<Outcome> {
  if (!args.messageId) return { text: await describeConnection(conversation) };
  const messageId = await conversation.known.wholeId(args.messageId);
  const { client } = conversation;
  const { id = messageId, state, from, to } = await client.call("lookup", { messageId });
  const line = `Message ${shortMessageId(messageId)} from ${displayName(from)} to ${displayName(to)}: ${state}`;
  const details = { messageId, state };
  // Its state can outlast its text.
  const entry = await client.call("message", { messageId: id, from: from.id }).catch(() => undefined);
  if (!entry || isWithheld(entry, client.id)) return { text: line, details };
  const { message } = entry;
  return {
    text: [{ before: `${line}\n`, ...bodyInParts(message), after: "", isPeerText: from.id !== client.id }],
    details,
  };
}

export async function pendingAction({ conversation: { client, replies } }: ToolCall): Promise<Outcome> {
  const row = (peer: SessionRef, id: string, at: number, gist: string, state: OpenAsk["state"]): string =>
    `• ${nameAndId(peer)} · ask ${shortMessageId(id)} · ${ageOf(at)} ago${state === "late" ? " · timed out, can still be answered" : ""} · ${quoted(gist)}`;
  const askRow = (from: Session, message: Message, state: OpenAsk["state"]): string =>
    row(from, message.id, message.timestamp, gistOf({ from, message }), state);

  // A version 1 broker tracks no asks, and then only those that are being waited on are known.
  const own = await client.call("asks", {}).then(
    (asks) =>
      asks
        .filter(({ from }) => from.id === client.id)
        .map((ask) => row(ask.to, ask.id, ask.at, ask.preview, ask.state)),
    () => client.pendingAsks.waiting.map(({ target, message }) => askRow(target, message, "waiting")),
  );
  for (const key of client.openAsks.keys()) replies.noteListed(key);
  const incoming = [...client.openAsks.values()].map(({ from, message, state }) => askRow(from, message, state));
  const given = client.givenTasks.map((task) => `• ${describeTask(task, `to ${nameAndId(task.to)}`)}`);
  const held = client.heldTasks.map((task) => `• ${describeTask(task, `from ${nameAndId(task.from)}`)}`);
  return {
    text: [
      section("Open asks to you", incoming),
      section("Your open asks", own),
      ...(held.length > 0
        ? [
            `${section("Tasks that you hold", held)}\nAction "status" shows one whole. End it by "reply" with kind "result".`,
          ]
        : []),
      ...(given.length > 0 ? [section("Your open tasks", given)] : []),
    ].join("\n\n"),
  };
}

export async function cancelAction(
  { conversation: { client, known, waits } }: ToolCall,
  args: Arguments,
): Promise<Outcome> {
  const messageId = await known.wholeId(
    required(args.messageId, 'cancel needs "messageId": the id that send returned.'),
  );
  const { state, to } = await client.cancel(messageId);
  waits.forget(messageId);
  const peer = displayName(to);
  const which = `message ${shortMessageId(messageId)}`;
  const text =
    state === "read"
      ? `Too late to withdraw: ${peer} has already read ${which}. It has been told not to act on it.`
      : (describeUnsettled(state, peer) ??
        `Message ${shortMessageId(messageId)} is ${state}: ${peer} will not read it.`);
  return { text, details: { messageId, state, peer } };
}

export async function historyAction({ conversation: { client } }: ToolCall, args: Arguments): Promise<Outcome> {
  const entries = await client.call("history", { session: args.to, query: args.query, limit: HISTORY_MESSAGES });
  const row = ({ at, from, to, state, message }: HistoryEntry): string => {
    const label = (side: SessionRef): string => (side.id === client.id ? "you" : displayName(side));
    const kind = message.expectsReply ? "ask" : message.replyTo ? "reply" : "message";
    const files = (message.content.attachments ?? []).map(({ name }) => ` + ${quoted(name)}`).join("");
    const text = JSON.stringify(oneLine(message.content.text, HISTORY_CHARS));
    return `• ${ageOf(at)} ago · ${label(from)} → ${label(to)} · ${kind} ${shortMessageId(message.id)}${message.byHand ? " by hand" : ""} · ${state}: ${text}${files}`;
  };
  const shown = entries.filter((entry) => !isWithheld(entry, client.id));
  const isCut = shown.some(({ message: { content } }) => content.text.length > HISTORY_CHARS || content.attachments);
  return {
    text: section("History, newest last", shown.map(row), "No messages match."),
    trailer: isCut ? '\nFor the whole of a message, use action "status" with its messageId.' : "",
  };
}
