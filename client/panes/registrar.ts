// The broker's part in one start. An older broker, such as the npm package's, has none, and its list must then do.

import type { Address } from "../../protocol/addresses.ts";
import { directoryOf, resolveAddress, sameDirectory } from "../../protocol/addresses.ts";
import { errnoOf } from "../../protocol/errors.ts";
import { STARTS_FEATURE } from "../../protocol/frames.ts";
import type { StartPlan } from "../../protocol/launch.ts";
import type { Params } from "../../protocol/requests.ts";
import type { Session } from "../../protocol/schemas/session.ts";
import type { Client } from "../client.ts";

export interface Registrar {
  /** Mail for a session that has not yet joined can be stored. */
  readonly keepsMail: boolean;
  /** With `isMeant`, the session is awaited from now on. */
  plan(address: Address, asLead: boolean, isMeant: boolean): Promise<StartPlan>;
  /** Resolves with the session once it has joined. */
  update(news: Omit<Params<"starting">, "token">): Promise<Session | null>;
}

export function registrarOf(client: Client): Registrar {
  if (client.connected && !client.has(STARTS_FEATURE)) return byList(client);
  const token = crypto.randomUUID();
  const most = client.config.maxStarted;
  return {
    keepsMail: true,
    plan: (address, asLead, isMeant) =>
      client.call("start", { ...address, asLead, most, token: isMeant ? token : undefined }),
    update: (news) => client.call("starting", { ...news, token }),
  };
}

function byList(client: Client): Registrar {
  let [before, cwd]: [Session[], string] = [[], client.profile.cwd];
  return {
    keepsMail: false,
    async plan(address) {
      [before, cwd] = [await client.call("list", {}), address.cwd ?? cwd];
      try {
        return { step: "none", session: resolveAddress(directoryOf(before), address, client.id).session };
      } catch (error) {
        if (errnoOf(error) !== "E_TARGET_NOT_FOUND") throw error;
        return {
          step: "new",
          session: { id: "", name: address.to, cwd, model: "", pid: 0, startedAt: 0, lastActivity: 0 },
        };
      }
    },
    update: async () =>
      (await client.call("list", {})).find(
        (session) => sameDirectory(session.cwd, cwd) && !before.some(({ id }) => id === session.id),
      ) ?? null,
  };
}
