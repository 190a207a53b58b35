// What `pi-intercom link` does.

import { resolve } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import type { Client } from "../client/client.ts";
import { IntercomError, messageOf } from "../protocol/errors.ts";
import { CONNECTING } from "../protocol/far-frames.ts";
import { parse } from "../protocol/parse.ts";
import type { LinkReport } from "../protocol/requests.ts";
import { MachineName } from "../protocol/schemas/fields.ts";
import { loadSettings } from "../system/config.ts";
import { linkNames, type Paths } from "../system/paths.ts";
import { orUndefined } from "../util/or-undefined.ts";
import { claimStream, connectTo, leaveAccount, managerOf, STREAM_PREFIX } from "./carriers/nats-server.ts";
import { servePipe } from "./carriers/pipe.ts";
import { sshCommand } from "./carriers/ssh.ts";
import { identityOf } from "./identity.ts";
import { deleteLink, type LinkFile, readLink, writeLink } from "./link-files.ts";
import { type NatsFlags, natsLinkFrom } from "./nats-options.ts";

const FIRST_TRY_MS = 30_000;

export interface AddOptions extends Partial<NatsFlags> {
  ssh?: string;
  remoteCommand?: string;
  takeOver?: boolean;
}

/** Keeps the link only if it comes up. Throws `E_LINK` with the reason otherwise. */
export async function addLink(
  client: Client,
  given: string,
  command: string[],
  options: AddOptions,
  signal: AbortSignal,
): Promise<LinkReport> {
  const settings = loadSettings();
  const name = parse(MachineName, given.toLowerCase(), "E_INVALID_ARGUMENT", "The link's name");
  const self = identityOf(settings);
  const link = linkFrom(command, options, settings.config.crossMachine?.remoteCommand);
  const existing = await client.call("links", {});
  if (existing.some((each) => each.name === name)) {
    throw new IntercomError("E_LINK", `There is already a link "${name}". Remove it first, or choose another name.`);
  }
  if ("command" in link && name === self.name) {
    throw new IntercomError("E_LINK", `"${name}" is this machine's own name. Give the other machine's.`);
  }
  let hasMadeStream = false;
  if ("nats" in link) {
    const connection = await connectTo(link.nats, self.name);
    hasMadeStream = await managerOf(connection)
      .then((manager) => claimStream(connection, manager, self, options.takeOver))
      .finally(() => connection.close());
  }

  writeLink(settings.paths, name, link);
  try {
    return await firstOutcome(client, name, signal);
  } catch (error) {
    deleteLink(settings.paths, name);
    await client.call("unlink", { name });
    if (hasMadeStream && "nats" in link) await leaveAccount(link.nats, self).catch(() => undefined);
    throw error;
  }
}

/** Resolves with how many messages were still waiting. */
export async function removeLink(client: Client, given: string, warn: (text: string) => void): Promise<number> {
  const name = given.toLowerCase();
  const links = await client.call("links", {});
  const link = links.find((each) => each.name === name);
  const isAbsentMachine = links.some(({ machines }) => machines.some((each) => each.name === name && each.fault));
  if (!link && !isAbsentMachine) {
    const known =
      links.length > 0 ? `The links are: ${links.map((each) => each.name).join(", ")}.` : "None has been added.";
    throw new IntercomError("E_LINK", `There is no link "${name}". ${known}`);
  }
  if (link?.isInbound && link.fault === undefined) {
    throw new IntercomError("E_LINK", `"${name}" made this link, and would only make it again. Remove it on ${name}.`);
  }
  const file = orUndefined(() => readLink(client.paths, name));
  deleteLink(client.paths, name);
  const { abandoned } = await client.call("unlink", { name });
  if (file && "nats" in file) {
    const self = identityOf(loadSettings());
    await leaveAccount(file.nats, self).catch((error: unknown) =>
      warn(
        `warning: ${messageOf(error)} The others list this machine until its stream is gone: "nats stream rm ${STREAM_PREFIX}${self.name}".`,
      ),
    );
  }
  return abandoned;
}

/** How a link reaches the other side, without anything that could be a secret. */
export function carrierOf(paths: Paths, name: string): string {
  const link = orUndefined(() => readLink(paths, name));
  if (!link) return linkNames(paths).includes(name) ? "unreadable" : "inbound";
  return "nats" in link ? `nats ${link.nats.servers.join(",")}` : (link.command[0] ?? "");
}

export function serveStdio(): Promise<void> {
  return servePipe(loadSettings(), process.stdin, process.stdout);
}

function linkFrom(command: string[], options: AddOptions, usualCommand = "pi-intercom"): LinkFile {
  const { nats, ssh, remoteCommand } = options;
  if (remoteCommand && !ssh) throw new IntercomError("E_INVALID_ARGUMENT", "Give --remote-command only with --ssh.");
  if ([nats, ssh, command[0]].filter((way) => way !== undefined).length !== 1) {
    throw new IntercomError("E_INVALID_ARGUMENT", "Give one of --ssh <host>, --nats <url>, or a command after --.");
  }
  if (nats !== undefined) return { nats: natsLinkFrom({ ...options, nats }, process.env) };
  if (ssh !== undefined) return { command: sshCommand(ssh, remoteCommand ?? usualCommand) };
  // The link is run from another directory.
  const [program = "", ...args] = command;
  return { command: [/[/\\]/.test(program) ? resolve(program) : program, ...args] };
}

async function firstOutcome(client: Client, name: string, signal: AbortSignal): Promise<LinkReport> {
  for (const deadline = Date.now() + FIRST_TRY_MS; ; await sleep(100, undefined, { signal })) {
    const link = (await client.call("links", {})).find((each) => each.name === name);
    if (link && link.fault === undefined) return link;
    if (link?.fault !== CONNECTING || Date.now() > deadline)
      throw new IntercomError("E_LINK", `The link was not added: ${link?.fault}`);
  }
}
