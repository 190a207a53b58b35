import { addressOf } from "../../client/mail/fan-out.ts";
import type { Running } from "../../client/panes/start-session.ts";
import { describeRunning, ensureRunning, planStart } from "../../client/panes/start-session.ts";
import { type Address, directoryOf, groupOf, resolveAddress } from "../../protocol/addresses.ts";
import { errnoOf, IntercomError } from "../../protocol/errors.ts";
import { displayName } from "../../protocol/names.ts";
import { meansPerson } from "../../protocol/person.ts";
import type { Conversation } from "../conversation.ts";
import type { Arguments } from "./arguments.ts";
import type { Outcome } from "./call.ts";
import { withTrailer } from "./call.ts";

export type Wish = Pick<Arguments, "to" | "cwd" | "start" | "openProjectPaneIfMissing" | "focus">;

/** Where a message is to go, which may be a session that is yet to be started. */
export interface Destination {
  /** For the person who is asked to agree. */
  label: string;
  opensPane: boolean;
  /** Opens the pane, if one is needed. `annotate` adds that to the call's result. */
  reach(signal: AbortSignal | undefined): Promise<{ address: Address; annotate(outcome: Outcome): Outcome }>;
}

export async function destinationOf({ client, harness, starts }: Conversation, wish: Wish): Promise<Destination> {
  const { to, cwd, start, openProjectPaneIfMissing, focus = !start } = wish;
  const existing = (address: Address, label: string): Destination => ({
    label,
    opensPane: false,
    reach: async () => ({ address, annotate: (outcome) => outcome }),
  });
  if (!(start || openProjectPaneIfMissing) || meansPerson(to))
    return existing({ to, cwd }, to ?? `the session in ${cwd}`);
  if (groupOf(to)) throw new IntercomError("E_INVALID_ARGUMENT", `"start" is for one recipient. Name it in "to".`);
  const { step, session } = await planStart(client, { to, cwd }, true);
  if (step === "none") return existing(addressOf(session), displayName(session));
  starts.check();
  return {
    label: step === "new" ? `a new pi in ${session.cwd}` : `${displayName(session)}, resumed in ${session.cwd}`,
    opensPane: true,
    async reach(signal) {
      const running = await starts.follow(
        ensureRunning(client, { to, cwd }, { asLead: true, focus, model: harness.model?.(), signal }),
      );
      return { address: addressOf(running.session), annotate: (outcome) => annotated(outcome, running) };
    },
  };
}

function annotated(outcome: Outcome, running: Running): Outcome {
  const { step, session, pane, dialog } = running;
  if (step === "none") return outcome;
  const advice =
    dialog === undefined
      ? ""
      : " Only your user may answer that, and they are being called. Your message is kept for it, so do not send it again.";
  return {
    ...withTrailer(outcome, `\nThat session was ${describeRunning(running)}.${advice}`),
    details: { ...outcome.details, openedProjectPane: true, paneId: pane?.id, projectRoot: session.cwd },
  };
}

/** Throws if a message could not go there, so that nothing costly is written for it. */
export async function checkDestination(conversation: Conversation, wish: Wish): Promise<void> {
  const { client } = conversation;
  if (wish.start || wish.openProjectPaneIfMissing) return void (await destinationOf(conversation, wish));
  const known = await client.call("roster", { all: true }).catch(() => undefined);
  try {
    if (known) resolveAddress(directoryOf(known.map(({ session }) => session)), wish, client.id);
  } catch (error) {
    // The broker knows more, and may well tell these apart.
    if (errnoOf(error) !== "E_AMBIGUOUS_TARGET") throw error;
  }
}
