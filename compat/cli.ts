// The command line of the npm package of the same name, whose scripts run `cli.mjs`. Its output is that package's.
import type { Socket } from "node:net";
import { parseArgs } from "node:util";
import { usageError } from "../cli/input.ts";
import { complain, print } from "../cli/output.ts";
import { interruptibly } from "../cli/signals.ts";
import type { Client } from "../client/client.ts";
import { join } from "../client/join.ts";
import { errnoOf, IntercomError, messageOf } from "../protocol/errors.ts";
import { TIMING } from "../protocol/limits.ts";
import { loadSettings } from "../system/config.ts";
import { connectToBroker } from "../system/sockets.ts";
import { startOf } from "../util/characters.ts";
import { oneLine } from "../util/text.ts";

const MODEL = "pi-intercom-cli";
const USAGE =
  "Usage: cli.mjs list|send|ask [--to <session>] [--text <text>] [--name <name>] [--timeout-ms <ms>] [--no-wake] [--json]";
const OPTIONS = {
  to: { type: "string" },
  text: { type: "string" },
  name: { type: "string" },
  "timeout-ms": { type: "string" },
  "no-wake": { type: "boolean" },
  json: { type: "boolean" },
} as const;

interface Order {
  to: string;
  text: string;
  name: string;
  timeoutMs: number;
  noWake: true | undefined;
  json: boolean;
}

const COMMANDS: Record<string, (client: Client, order: Order, signal: AbortSignal) => Promise<void>> = {
  async list(client, order) {
    const sessions = (await client.call("list", {})).map(({ name, id, model, status, cwd }) => ({
      name: name || "(unnamed)",
      id,
      model,
      status: status ?? "?",
      cwd,
    }));
    const rows = sessions.map(({ name, id, model, status, cwd }) =>
      [name, startOf(id, 8), model, status, cwd].map((cell) => oneLine(cell)).join("\t"),
    );
    await print(order, { ok: true, sessions }, rows.join("\n"));
  },
  async send(client, order) {
    const { to, text, noWake } = order;
    const { id, connected } = await client.send({ to }, { content: { text }, noWake });
    await print(
      order,
      { ok: true, delivered: true, id, ...(!connected && { queued: true }) },
      `delivered to ${to} (${id})`,
    );
  },
  async ask(client, order, signal) {
    const { to, text, timeoutMs } = order;
    const { key, from, message } = await client.ask({ to }, { content: { text } }, { timeoutMs, signal });
    await print(order, { ok: true, from: from.name || from.id, text: message.content.text }, message.content.text);
    client.markRead(key);
  },
};

function readOrder(): [command: string, Order] {
  // Not strict, so that a text can begin with a dash.
  const { values, positionals } = parseArgs({ options: OPTIONS, allowPositionals: true, strict: false });
  const [command = "", extra] = positionals;
  const unknown = Object.keys(values).find((flag) => !Object.hasOwn(OPTIONS, flag));
  if (!Object.hasOwn(COMMANDS, command) || extra !== undefined || unknown) throw usageError(USAGE);
  const word = (flag: string): string => (typeof values[flag] === "string" ? values[flag] : "");
  const timeoutMs = Number(word("timeout-ms") || 120_000);
  if (!(timeoutMs >= 1 && timeoutMs <= TIMING.longestMs))
    throw usageError(`--timeout-ms must be a number from 1 to ${TIMING.longestMs}.`);
  if (command !== "list" && !(word("to") && word("text"))) throw usageError(`${command} needs --to and --text.`);
  const noWake = values["no-wake"] === true || undefined;
  return [
    command,
    { to: word("to"), text: word("text"), name: word("name") || MODEL, timeoutMs, noWake, json: values.json === true },
  ];
}

async function main(signal: AbortSignal): Promise<void> {
  const [command, order] = readOrder();
  const settings = loadSettings();
  const dial = async (): Promise<Socket> => {
    const socket = await connectToBroker(settings.paths);
    if (socket) return socket;
    throw new IntercomError("E_BROKER_UNAVAILABLE", "No intercom broker is running. Start a pi session first.");
  };
  const client = await join({
    settings,
    dial,
    events: {},
    name: order.name,
    model: MODEL,
    status: "idle",
    roaming: true,
    sendsOnly: true,
  });
  try {
    await COMMANDS[command]?.(client, order, signal);
  } finally {
    await client.close();
  }
}

process.stdout.on("error", () => undefined);
interruptibly(main).catch(async (error: unknown) => {
  const isTimeout = errnoOf(error) === "E_ASK_TIMEOUT";
  const failure = { ok: false, error: messageOf(error), ...(isTimeout && { reason: "timeout" }) };
  if (process.argv.includes("--json")) await print({ json: true }, failure, "").catch(() => undefined);
  else complain(failure.error);
  process.exitCode = isTimeout ? 2 : 1;
});
