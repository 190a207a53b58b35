import { statSync } from "node:fs";
import { setTimeout as sleep } from "node:timers/promises";
import { ambiguous, sameDirectory } from "../../protocol/addresses.ts";
import { IntercomError } from "../../protocol/errors.ts";
import type { Session } from "../../protocol/schemas.ts";
import { formatSpan } from "../../util/text.ts";
import type { Client } from "../client.ts";
import { openInHerdr } from "./herdr.ts";
import { type PaneRequest, paneError } from "./pane.ts";
import { isOpenInTmux, openInTmux } from "./tmux.ts";

const LOOK_MS = 250;
const JOIN_MS = 20_000;

interface Wanted {
  cwd: string;
  to: string | undefined;
  focus: boolean;
  signal: AbortSignal | undefined;
}

interface Started {
  session: Session;
  paneId: string;
}

/** By session and directory. Tool calls run side by side, and two for one directory must not open two panes. */
const starting = new Map<string, Promise<Started>>();

/** Starts pi in a new pane, and resolves once it has joined. */
export function startSession(client: Client, wanted: Wanted): Promise<Started> {
  const key = `${client.id}\n${wanted.cwd}`;
  const started = starting.get(key) ?? start(client, wanted).finally(() => starting.delete(key));
  starting.set(key, started);
  return started;
}

async function start(client: Client, { cwd, to, focus, signal }: Wanted): Promise<Started> {
  const { env } = process;
  const request: PaneRequest = {
    cwd,
    focus,
    pi: env.PI_INTERCOM_PI_BIN?.trim() || env.PI_BIN?.trim() || "pi",
    variables: {
      PI_CODING_AGENT_DIR: env.PI_CODING_AGENT_DIR && client.paths.agentDir,
      PI_INTERCOM_SCOPE_ID: client.scope,
      PI_INTERCOM_NAME: to,
      PI_INTERCOM_STABLE_ID: undefined,
    },
  };
  if (!statSync(cwd, { throwIfNoEntry: false })?.isDirectory()) {
    throw paneError("VALIDATION_ERROR", `${cwd} is not a directory. Check the path.`, request);
  }
  const before = new Set((await client.call("list", {})).map(({ id }) => id));
  if (signal?.aborted) throw new IntercomError("E_CANCELLED", "The call was cancelled. No pane was opened.");
  const paneId = await (env.TMUX ? openInTmux(request) : openInHerdr(request));

  for (const deadline = performance.now() + JOIN_MS; performance.now() < deadline; await sleep(LOOK_MS)) {
    if (signal?.aborted)
      throw new IntercomError("E_CANCELLED", "The call was cancelled. The pane is open, but nothing was sent.");
    const fresh = (await client.call("list", {})).filter(
      (session) => !before.has(session.id) && sameDirectory(session.cwd, cwd),
    );
    const named = fresh.filter(({ id, name }) => to && (id === to || name?.toLowerCase() === to.toLowerCase()));
    const matches = env.TMUX ? fresh.filter(({ tmuxPane }) => tmuxPane === paneId) : to ? named : fresh;
    if (matches.length > 1)
      throw ambiguous(
        { to, cwd },
        matches.map((session) => ({ session })),
      );
    if (matches[0]) return { session: matches[0], paneId };
    if (env.TMUX && !(await isOpenInTmux(paneId)))
      throw paneError("PANE_GONE", "pi ended before it had joined.", request);
  }
  throw paneError(
    "TIMEOUT",
    `No session joined from pane ${paneId} within ${formatSpan(JOIN_MS)}. It may be asking a question there, or lack pi-intercom.`,
    request,
  );
}
