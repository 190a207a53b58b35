import { EndedAtOnce } from "../client/panes/pane.ts";
import type { Running } from "../client/panes/start-session.ts";
import { IntercomError } from "../protocol/errors.ts";
import { displayName } from "../protocol/names.ts";
import type { Session } from "../protocol/schemas/session.ts";

const MOST_FAILURES = 3;
/** A session that has to be resumed this soon after its start has not really run. */
const SHORT_LIFE_MS = 30_000;

/** Counts a model's starts that have failed, so that they are not tried for ever. */
export class Starts {
  private failures = 0;
  /** By the session's name. One that the model has closed is left out. */
  private readonly startedAt = new Map<string, number>();

  /** Throws if no more may be tried. */
  check(): void {
    if (this.failures < MOST_FAILURES) return;
    const text = `PANE_GONE: pi has ended right after its start ${MOST_FAILURES} times, so no more are tried until your user writes to you. Nothing was sent. Ask "@user", and give the last error.`;
    throw new IntercomError("E_PANE", text);
  }

  async follow(start: Promise<Running>): Promise<Running> {
    const running = await start.catch((error: unknown) => {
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
