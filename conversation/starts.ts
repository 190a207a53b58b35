import type { Client } from "../client/client.ts";
import { EndedAtOnce } from "../client/panes/pane.ts";
import type { Running, StartOptions } from "../client/panes/start-session.ts";
import { ensureRunning } from "../client/panes/start-session.ts";
import type { Address } from "../protocol/addresses.ts";
import { IntercomError } from "../protocol/errors.ts";
import { displayName } from "../protocol/names.ts";
import type { Session } from "../protocol/schemas.ts";

const MOST_FAILURES = 3;
/** A session that has to be resumed this soon after its start has not really run. */
const SHORT_LIFE_MS = 30_000;

/** Starts sessions for a model, and stops trying once that keeps failing. */
export class Starts {
  private failures = 0;
  /** By the session's name. One that the model has closed is left out. */
  private readonly startedAt = new Map<string, number>();

  constructor(private readonly client: Client) {}

  /** Throws if no more may be tried. */
  check(): void {
    if (this.failures < MOST_FAILURES) return;
    const text = `PANE_GONE: pi has ended right after its start ${MOST_FAILURES} times, so no more are tried until your user writes to you. Nothing was sent. Ask "@user", and give the last error.`;
    throw new IntercomError("E_PANE", text);
  }

  async start(address: Address, options: Omit<StartOptions, "asLead">): Promise<Running> {
    const running = await ensureRunning(this.client, address, { ...options, asLead: true }).catch((error: unknown) => {
      if (error instanceof EndedAtOnce) this.failures++;
      throw error;
    });
    const { step, session } = running;
    if (step === "none") return running;
    const now = performance.now();
    for (const [id, at] of this.startedAt) if (now - at > SHORT_LIFE_MS) this.startedAt.delete(id);
    if (this.startedAt.has(displayName(session))) this.failures++;
    this.startedAt.set(displayName(session), now);
    return running;
  }

  noteClosed(session: Session): void {
    this.startedAt.delete(displayName(session));
  }

  personActed(): void {
    this.failures = 0;
  }
}
