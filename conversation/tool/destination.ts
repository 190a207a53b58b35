import type { Client } from "../../client/client.ts";
import { addressOf } from "../../client/mail/fan-out.ts";
import { startSession } from "../../client/panes/start-session.ts";
import { type Address, directoryOf, groupOf, resolveAddress } from "../../protocol/addresses.ts";
import { errnoOf, IntercomError } from "../../protocol/errors.ts";
import { displayName } from "../../protocol/names.ts";
import type { Arguments } from "./arguments.ts";
import type { Outcome } from "./call.ts";
import { withTrailer } from "./call.ts";

export type Wish = Pick<Arguments, "to" | "cwd" | "openProjectPaneIfMissing" | "focus">;

/** Where a message is to go, which may be a session that is yet to be started. */
export interface Destination {
  /** For the person who is asked to agree. */
  label: string;
  opensPane: boolean;
  /** Opens the pane, if one is needed. `annotate` adds that to the call's result. */
  reach(signal: AbortSignal | undefined): Promise<{ address: Address; annotate(outcome: Outcome): Outcome }>;
}

export async function destinationOf(client: Client, wish: Wish): Promise<Destination> {
  const { to, cwd, openProjectPaneIfMissing, focus = true } = wish;
  const existing = (address: Address, label: string): Destination => ({
    label,
    opensPane: false,
    reach: async () => ({ address, annotate: (outcome) => outcome }),
  });
  if (!openProjectPaneIfMissing) return existing({ to, cwd }, to ?? `the session in ${cwd}`);
  if (!cwd || groupOf(to)) {
    throw new IntercomError(
      "E_INVALID_ARGUMENT",
      'openProjectPaneIfMissing needs "cwd", the directory to start pi in, and one recipient.',
    );
  }
  try {
    const { session } = resolveAddress(directoryOf(await client.call("list", {})), { to, cwd }, client.id);
    return existing(addressOf(session), displayName(session));
  } catch (error) {
    if (errnoOf(error) !== "E_TARGET_NOT_FOUND") throw error;
  }
  return {
    label: `a new pi in ${cwd}`,
    opensPane: true,
    async reach(signal) {
      const { session, paneId } = await startSession(client, { cwd, to, focus, signal });
      const annotate = (outcome: Outcome): Outcome => ({
        ...withTrailer(outcome, "\nThat session was started for this, in a new pane."),
        details: { ...outcome.details, openedProjectPane: true, paneId, projectRoot: cwd },
      });
      return { address: addressOf(session), annotate };
    },
  };
}

/** Throws if a message could not go there, so that nothing costly is written for it. */
export async function checkDestination(client: Client, wish: Wish): Promise<void> {
  if (wish.openProjectPaneIfMissing) return void (await destinationOf(client, wish));
  const known = await client.call("roster", { all: true }).catch(() => undefined);
  try {
    if (known) resolveAddress(directoryOf(known.map(({ session }) => session)), wish, client.id);
  } catch (error) {
    // The broker knows more, and may well tell these apart.
    if (errnoOf(error) !== "E_AMBIGUOUS_TARGET") throw error;
  }
}
