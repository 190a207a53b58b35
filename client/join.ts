import { resolve } from "node:path";
import { IntercomError } from "../protocol/errors.ts";
import { workingDirectory } from "../util/directories.ts";
import { Client } from "./client.ts";
import type { ClientOptions } from "./options.ts";

export interface JoinOptions extends Omit<ClientOptions, "profile" | "keepAlive"> {
  name?: string | undefined;
  cwd?: string | undefined;
  roaming?: boolean;
  sendsOnly?: boolean | undefined;
  model?: string;
  status?: string;
}

/** A connected client for a program that is not pi. Rejects, leaving nothing behind, if it cannot connect. */
export async function join({
  name,
  cwd = ".",
  roaming,
  sendsOnly,
  model = "script",
  status,
  ...options
}: JoinOptions): Promise<Client> {
  const { config, paths } = options.settings;
  if (!config.enabled) {
    throw new IntercomError("E_DISABLED", `The intercom is turned off. Set "enabled" to true in ${paths.config}.`);
  }
  const profile = { name, cwd: resolve(workingDirectory(), cwd), roaming, sendsOnly, model, status };
  const client = new Client({ ...options, profile, keepAlive: true });
  try {
    // Any request would do: it is answered only after registration, and fails with the reason if there is none.
    await client.call("watch", { on: false });
    await client.upToDate();
    return client;
  } catch (error) {
    await client.close();
    throw error;
  }
}
