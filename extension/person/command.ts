import { type AutocompleteItem, fuzzyFilter } from "@mariozechner/pi-tui";
import { describeConnection, describeSessions } from "../../conversation/tool/queries.ts";
import { IntercomError, messageOf } from "../../protocol/errors.ts";
import { gistOf } from "../../protocol/messages.ts";
import { displayName, nameAndId, shortId } from "../../protocol/names.ts";
import { folded } from "../../util/folded.ts";
import { oneLine } from "../../util/text.ts";
import { handOver } from "../handover/command.ts";
import type { IntercomSession } from "../session.ts";
import { answerByHand, asksForHand, closeByHand, continueByHand, sendByHand, stopByHand } from "./by-hand.ts";
import { showOverlay } from "./overlay.ts";
import { OWN_COMMANDS } from "./own-commands.ts";
import { insertId, setAlias, switchScope } from "./self.ts";

const USAGE =
  "Usage: /intercom · /intercom send <to> <text> · /intercom reply <text> · /intercom stop <to> · /intercom status · /intercom help";
const HELP = `/intercom                     Open the overlay: sessions, waits and all traffic
/intercom send <to> <text>    Send a message. <to> is a name, an id, @project, or * for everyone; @path attaches a file
/intercom reply [<id>] <text> Answer an open ask. The id is needed if there are several
/intercom stop <to>           Interrupt a session, or all of @project, as Escape does there
/intercom continue <to>       Let a stopped or paused session go on
/intercom close <to>          End a pi session and those that it started, or all started ones of @project
/handover [<to> [<task>]]     Summarise this session's work for another. <to> can be a directory
/alias [<name>]               Name this session
/intercom-id                  Put this session's address in the editor
/intercom-pool [<name>]       Show or change the scope: the group of sessions that see each other
/intercom status              Show this session's connection, and any faults in the config
/intercom help                Show this

The four commands with names of their own also work as /intercom handover, alias, id and pool.`;

const SUBCOMMANDS: AutocompleteItem[] = [
  { value: "send ", label: "send", description: "Send a message to a session" },
  { value: "reply ", label: "reply", description: "Answer the open ask" },
  { value: "stop ", label: "stop", description: "Interrupt another session" },
  { value: "continue ", label: "continue", description: "Let a stopped or paused session go on" },
  { value: "close ", label: "close", description: "End another session, and cancel its tasks" },
  { value: "status", label: "status", description: "Show this session's connection" },
  ...Object.values(OWN_COMMANDS).map(({ subcommand: label, description }) => ({
    value: `${label} `,
    label,
    description,
  })),
  { value: "help", label: "help", description: "List these commands" },
];

/** The first word, which may be in double quotes, and the rest. */
function split(text: string): [string, string] {
  const [, quoted, bare, rest = ""] = /^\s*(?:"([^"]*)"|(\S*))\s*([\s\S]*)$/.exec(text) ?? [];
  return [quoted ?? bare ?? "", rest.trimEnd()];
}

export async function runCommand(session: IntercomSession, args: string): Promise<void> {
  try {
    const result = await perform(session, args);
    if (result) session.notify(result);
  } catch (error) {
    session.notify(messageOf(error), "error");
  }
}

async function perform(session: IntercomSession, args: string): Promise<string | undefined> {
  const [subcommand, rest] = split(args);
  const [to, text] = split(rest);
  if (subcommand === "send" && text) return sendByHand(session, to, text, "message");
  if (subcommand === "reply" && rest) return answer(session, rest);
  if (subcommand === "stop" && to) return stopByHand(session, text ? rest : to);
  if (subcommand === "continue" && to) return continueByHand(session, text ? rest : to);
  if (subcommand === "close" && to) return closeByHand(session, text ? rest : to);
  if (subcommand === "status") return describeConnection(session.conversation);
  if (subcommand === "alias") return setAlias(session, rest);
  if (subcommand === "id") return insertId(session);
  if (subcommand === "pool") return switchScope(session, rest);
  if (subcommand === "handover") return handOver(session, to, text);
  if (["help", "--help", "-h", "?"].includes(subcommand)) return HELP;
  if (subcommand) throw new IntercomError("E_INVALID_ARGUMENT", USAGE);

  const closing = await showOverlay(session);
  if (!closing) return `${await describeSessions(session.conversation)}\n\n${USAGE}`;
  return closing.handOverTo && handOver(session, closing.handOverTo, "");
}

/** Among several open asks, the first word must be the id of one, or name the sender of just one. */
function answer(session: IntercomSession, args: string): Promise<string> {
  const open = asksForHand(session);
  if (!open[0]) throw new IntercomError("E_REPLY_TARGET", "No ask is open. Use /intercom send <to> <text>.");
  if (open.length === 1) return answerByHand(session, open[0], args);

  const [which, text] = split(args);
  const [only, another] = open.filter(({ from, message }) =>
    [message.id, shortId(message.id), displayName(from)].some((word) => folded(word) === folded(which)),
  );
  if (only && !another && text) return answerByHand(session, only, text);
  const rows = open.map(
    ({ from, message }) => `${shortId(message.id)}  ${nameAndId(from)}: ${gistOf({ from, message })}`,
  );
  throw new IntercomError(
    "E_REPLY_TARGET",
    `Several asks are open. Use /intercom reply <id> <text>:\n${rows.join("\n")}`,
  );
}

export async function completeCommand({ client }: IntercomSession, typed: string): Promise<AutocompleteItem[] | null> {
  const name = /^(send|stop|continue|close)\s+(?:"([^"]*)|([^\s"]*))$/.exec(typed);
  if (!name) {
    const subcommands = SUBCOMMANDS.filter(({ label }) => label.startsWith(typed) && label !== typed);
    return subcommands.length > 0 ? subcommands : null;
  }
  const sessions = client.connected ? await client.call("list", { far: true }).catch(() => []) : [];
  const peers = sessions.filter(({ id }) => id !== client.id);
  const begun = name[2] ?? name[3] ?? "";
  // With a list open, Enter would only complete the name, and a stop is urgent.
  if (name[1] !== "send" && peers.some((peer) => displayName(peer) === begun)) return null;
  const items = fuzzyFilter(peers, begun, displayName).map((peer) => {
    const label = displayName(peer);
    const isPlain = !label.includes('"') && peers.every((other) => other === peer || displayName(other) !== label);
    const address = isPlain ? label : oneLine(peer.id);
    return {
      value: `${name[1]} ${/\s/.test(address) ? `"${address}"` : address} `,
      label,
      description: oneLine(peer.cwd),
    };
  });
  return items.length > 0 ? items : null;
}
