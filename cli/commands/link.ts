import type { AddOptions } from "../../machines/manage.ts";
import type { LinkReport } from "../../protocol/requests.ts";
import { count } from "../../util/text.ts";
import { usageError } from "../input.ts";
import { connected } from "../membership.ts";
import { complain, type OutputOptions, print } from "../output.ts";
import { interruptibly } from "../signals.ts";
import { table } from "../table.ts";

export async function linkAdd(name: string, command: string[], options: AddOptions & OutputOptions): Promise<void> {
  const { addLink } = await import("../../machines/manage.ts");
  if (options.nats?.includes("@")) {
    complain(
      "warning: other users can see a command's arguments. Give a password in NATS_PASSWORD, or a token in NATS_TOKEN.",
    );
  }
  await interruptibly(async (signal) => {
    const link = await connected({}, (client) => addLink(client, name, command, options, signal));
    const machines = link.machines.map(
      (machine) => `${machine.name} (${machine.fault ?? count(machine.sessions, "session")})`,
    );
    const reach = machines.length > 0 ? `It reaches ${machines.join(", ")}.` : "It reaches no other machine yet.";
    await print(options, link, [`The link "${link.name}" is up.`, reach, ...(link.passedOver ?? [])].join(" "));
  });
}

export async function linkRemove(name: string, options: OutputOptions): Promise<void> {
  const { removeLink } = await import("../../machines/manage.ts");
  const abandoned = await connected({}, (client) => removeLink(client, name, complain));
  const told = abandoned > 0 ? ` The senders of ${count(abandoned, "unread message")} have been told.` : "";
  await print(options, { name, abandoned }, `Removed the link "${name}".${told}`);
}

export async function linkList(options: OutputOptions): Promise<void> {
  const { carrierOf } = await import("../../machines/manage.ts");
  const links = await connected({}, async (client) =>
    (await client.call("links", {})).map((link) => ({ ...link, carrier: carrierOf(client.paths, link.name) })),
  );
  const text = await table([
    ["LINK", "THROUGH", "MACHINE", "DELAY", "SESSIONS", "QUEUED", "STATE"],
    ...links.flatMap(rowsOf),
  ]);
  await print(options, links, links.length > 0 ? text : 'There is no link. "pi-intercom link add" adds one.');
}

export async function linkStdio(): Promise<void> {
  if (process.stdin.isTTY)
    throw usageError(
      'This is the far end of a link, and needs pipes. Give ssh or docker no -t, and see "pi-intercom link add --help".',
    );
  const { serveStdio } = await import("../../machines/manage.ts");
  try {
    // The observer starts the broker, and keeps it running for as long as the link lasts.
    await connected({}, serveStdio);
  } finally {
    // After the error, if any, has been reported.
    setImmediate(() => process.exit());
  }
}

function rowsOf({ name, carrier, fault, machines }: LinkReport & { carrier: string }): string[][] {
  const stateOf = (why: string | undefined): string => (why === undefined ? "up" : `down: ${why}`);
  if (machines.length === 0) return [[name, carrier, "-", "-", "-", "-", stateOf(fault)]];
  return machines.map((machine) => [
    name,
    carrier,
    machine.name,
    machine.fault === undefined && machine.delayMs !== undefined ? `${machine.delayMs} ms` : "-",
    String(machine.sessions),
    String(machine.queued),
    stateOf(machine.fault),
  ]);
}
