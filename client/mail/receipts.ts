import { TIMING } from "../../protocol/limits.ts";
import type { Confirmation } from "../../protocol/requests.ts";

/** Lets a send wait, briefly, until its recipient has the message. */
export class Receipts {
  private readonly waiting = new Map<string, (state: Confirmation["state"]) => void>();

  /** Calls `done` with the confirmation, brought up to date if the receipt comes in time. */
  await(confirmation: Confirmation, done: (confirmation: Confirmation) => void): void {
    const { id, state, connected, recipient } = confirmation;
    if (state !== "queued" || !connected || recipient.state?.kind === "suspended") {
      done(confirmation);
      return;
    }
    const timer = setTimeout(() => this.settle(id, "queued"), TIMING.receiptMs);
    this.waiting.set(id, (latest) => {
      clearTimeout(timer);
      done({ ...confirmation, state: latest });
    });
  }

  settle(id: string, state: Confirmation["state"]): void {
    this.waiting.get(id)?.(state);
    this.waiting.delete(id);
  }

  settleAll(): void {
    for (const id of this.waiting.keys()) this.settle(id, "queued");
  }
}
