import { createHash } from "node:crypto";
import { setTimeout as sleep } from "node:timers/promises";
import type { Client } from "../client/client.ts";
import { join } from "../client/join.ts";
import type { ClientEvents } from "../client/options.ts";
import { IntercomError } from "../protocol/errors.ts";
import { loadSettings } from "../system/config.ts";
import { complain } from "./output.ts";

/** The name of every invocation of the command that gives none. */
export const SHARED_NAME = "shell";
const HELD_WAIT_MS = 2000;

export interface Membership {
  /** Without a name the command only observes, and is not in the roster. */
  name?: string | undefined;
  /** The command is no use under a stand-in id: it needs the name's own mail. */
  exclusive?: boolean;
  readsMail?: boolean;
  events?: Partial<ClientEvents>;
}

/** Every command run under one name is the same session, from any directory, so its mail waits for the next run. */
function idFor(name: string): string {
  // Not `folded`, which would change the id of a few composed names. Mail for the old id of a decomposed name is inherited.
  const spelling = name.trim().normalize("NFC").toLowerCase();
  return createHash("sha256").update(`pi-intercom command\n${spelling}`).digest("hex").slice(0, 32);
}

export async function connected<T>(membership: Membership, work: (client: Client) => Promise<T>): Promise<T> {
  const client = await connect(membership);
  try {
    return await work(client);
  } finally {
    await client.close();
  }
}

async function connect({ name, exclusive, readsMail, events: own }: Membership): Promise<Client> {
  const events = { ...own, problem: (text: string) => complain(`warning: ${text}`) };
  const settings = loadSettings();
  for (const warning of settings.warnings) complain(`warning: ${warning}`);
  if (name === undefined) return join({ settings, events, observer: true });

  const id = idFor(name);
  // Another command under the same name is most often about to finish.
  for (const deadline = Date.now() + HELD_WAIT_MS; ; await sleep(50)) {
    try {
      return await join({
        settings,
        events,
        name,
        id,
        roaming: true,
        sendsOnly: !readsMail || undefined,
        insistOnId: exclusive,
      });
    } catch (error) {
      if (!(error instanceof IntercomError) || error.code !== "E_SESSION_HELD") throw error;
      if (Date.now() < deadline) continue;
      throw new IntercomError(
        error.code,
        `Another command is running as "${name}". Let it end, or use another --name.`,
      );
    }
  }
}
