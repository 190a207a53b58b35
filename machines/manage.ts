// What `pi-intercom link` does.
import { resolve } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import type { Client } from "../client/client.ts";
import { loadSettings } from "../client/config.ts";
import { IntercomError } from "../protocol/errors.ts";
import { CONNECTING } from "../protocol/far-frames.ts";
import type { Paths } from "../protocol/paths.ts";
import { linkNames } from "../protocol/paths.ts";
import type { LinkReport } from "../protocol/requests.ts";
import { MachineName, parse } from "../protocol/schemas.ts";
import { claimStream, connectTo, managerOf } from "./carriers/nats-server.ts";
import { servePipe } from "./carriers/pipe.ts";
import { identityOf } from "./identity.ts";
import { deleteLink, type LinkFile, readLink, writeLink } from "./link-files.ts";
import { type NatsFlags, natsLinkFrom } from "./nats-options.ts";

const FIRST_TRY_MS = 30_000;

export interface AddOptions extends Partial<NatsFlags> {
  ssh?: string;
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
  if ("nats" in link && options.takeOver) {
    const connection = await connectTo(link.nats, self.name);
    await managerOf(connection)
      .then((manager) => claimStream(connection, manager, self, true))
      .finally(() => connection.close());
  }

  writeLink(settings.paths, name, link);
  try {
    return await firstOutcome(client, name, signal);
  } catch (error) {
    deleteLink(settings.paths, name);
    await client.call("unlink", { name });
    throw error;
  }
}

/** Resolves with how many messages were still waiting. */
export async function removeLink(client: Client, given: string): Promise<number> {
  const name = given.toLowerCase();
  const links = await client.call("links", {});
  const link = links.find((each) => each.name === name);
  if (!link) {
    const known =
      links.length > 0 ? `The links are: ${links.map((each) => each.name).join(", ")}.` : "None has been added.";
    throw new IntercomError("E_LINK", `There is no link "${name}". ${known}`);
  }
  if (link.isInbound && link.fault === undefined) {
    throw new IntercomError("E_LINK", `"${name}" made this link, and would only make it again. Remove it on ${name}.`);
  }
  deleteLink(client.paths, name);
  return (await client.call("unlink", { name })).abandoned;
}

/** How a link reaches the other side, without anything that could be a secret. */
export function carrierOf(paths: Paths, name: string): string {
  try {
    const link = linkNames(paths).includes(name) ? readLink(paths, name) : undefined;
    return !link ? "inbound" : "nats" in link ? `nats ${link.nats.servers.join(",")}` : (link.command[0] ?? "");
  } catch {
    return "unreadable";
  }
}

export function serveStdio(): Promise<void> {
  return servePipe(loadSettings(), process.stdin, process.stdout);
}

function linkFrom(command: string[], options: AddOptions, remoteCommand = "pi-intercom"): LinkFile {
  const { nats, ssh } = options;
  if ([nats, ssh, command[0]].filter((way) => way !== undefined).length !== 1) {
    throw new IntercomError("E_INVALID_ARGUMENT", "Give one of --ssh <host>, --nats <url>, or a command after --.");
  }
  if (nats !== undefined) return { nats: natsLinkFrom({ ...options, nats }, process.env) };
  if (ssh !== undefined)
    return {
      command: [
        "ssh",
        "-T",
        "-o",
        "BatchMode=yes",
        "-o",
        "ConnectTimeout=10",
        "--",
        ssh,
        `${remoteCommand} link stdio`,
      ],
    };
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
