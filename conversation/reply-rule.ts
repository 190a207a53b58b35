import type { Envelope } from "../protocol/messages.ts";
import type { Mail } from "./mail/letters.ts";

const MESSAGING_TOOLS = new Set(["intercom", "contact_supervisor"]);

/** A batch `starts` a run, `joins` one under way, or `accompanies` a prompt, in which case the run is the user's. */
export type Role = "starts" | "joins" | "accompanies";

/** What the present run has heard and done: the basis of a bare `reply`, and of the loop guard. */
export class RunContext {
  /** The mail that started the run, or kept it from ending. */
  starters: Envelope[] = [];
  heardMail = false;
  /** Keys of the asks that the model has answered in this run. */
  readonly answered = new Set<string>();
  /** The hop count of the latest mail, until the user speaks or work is done. */
  private heardHops: number | undefined;

  /** The hop count of a message sent now. */
  get hops(): number {
    return this.heardHops === undefined ? 0 : this.heardHops + 1;
  }

  hear(batch: Mail[], role: Role): void {
    const fromPeers = batch.filter(({ local }) => !local);
    this.heardMail ||= fromPeers.length > 0;
    if (role === "accompanies") return;

    const provoking = fromPeers.filter(({ wakes, message }) => wakes || message.muted);
    if (provoking.length > 0) this.heardHops = Math.max(...provoking.map(({ message }) => message.hops ?? 0));
    if (role === "starts") {
      this.starters.push(...batch.flatMap((mail) => mail.about ?? (mail.wakes && !mail.local ? mail : [])));
    }
  }

  usedTool(name: string): void {
    if (!MESSAGING_TOOLS.has(name)) this.heardHops = undefined;
  }

  userSpoke(): void {
    this.heardHops = undefined;
  }

  reset(): void {
    this.starters = [];
    this.heardMail = false;
    this.answered.clear();
    this.heardHops = undefined;
  }
}
