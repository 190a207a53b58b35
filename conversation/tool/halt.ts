// A lead's power over its workers.

import { reportClosing, tellToClose, untilAllEnded } from "../../client/close.ts";
import { addressOf } from "../../client/mail/fan-out.ts";
import { stop } from "../../client/stop.ts";
import { groupOf } from "../../protocol/addresses.ts";
import { asIntercomError } from "../../protocol/errors.ts";
import { STARTS_FEATURE } from "../../protocol/frames.ts";
import { displayName } from "../../protocol/names.ts";
import type { Arguments } from "./arguments.ts";
import type { Outcome, ToolCall } from "./call.ts";
import { failure } from "./call.ts";
import { requireAddress } from "./draft.ts";

/** A group means every worker that has read a task of this lead's. */
export async function stopAction({ conversation: { client } }: ToolCall, args: Arguments): Promise<Outcome> {
  requireAddress(args);
  client.require(STARTS_FEATURE, "let a lead stop a worker");
  const workers = new Map(client.givenTasks.filter(({ isRead }) => isRead).map(({ to }) => [to.id, addressOf(to)]));
  const stopOne = async (address: Pick<Arguments, "to" | "cwd">): Promise<string> => {
    const { session } = await client.call("peek", address);
    const wasRunning = await stop(client, session, `its lead, ${displayName(client.self)}`, true);
    const name = displayName(session);
    return wasRunning
      ? `Stopped ${name}. Its task is paused, and your next message to it wakes it.`
      : `${name} had no run to stop.`;
  };
  if (!groupOf(args.to)) return { text: await stopOne({ to: args.to, cwd: args.cwd }) };
  const lines = [...workers.values()].map((address) =>
    stopOne(address).catch((error: unknown) => failure(asIntercomError(error)).text),
  );
  return { text: (await Promise.all(lines)).join("\n") || "No worker is at a task of yours." };
}

export async function closeAction({ conversation: { client, starts } }: ToolCall, args: Arguments): Promise<Outcome> {
  requireAddress(args);
  const closed = await tellToClose(client, { to: args.to, cwd: args.cwd }, true);
  for (const { session } of closed) starts.noteClosed(session);
  return { text: reportClosing(await untilAllEnded(client, closed)) };
}
