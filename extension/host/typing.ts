import type { ExtensionAPI, ExtensionContext } from "@mariozechner/pi-coding-agent";

const CHECK_MS = 100;

/**
 * Notices that the user has written to a running session. pi's `input` event comes before the text is queued, and on
 * 0.73 not at all for RPC's `steer`, so the queue itself is looked at, but only while someone is waiting.
 */
export class Typing {
  /** A follow-up stays queued until the run ends, and must not end every wait until then. */
  private isReported = false;

  constructor(
    pi: ExtensionAPI,
    private readonly ctx: ExtensionContext,
    private readonly guard: (work: () => void) => void,
  ) {
    pi.on("input", () => {
      this.isReported = false;
    });
    pi.on("message_start", ({ message }) => {
      if (message.role === "user") this.isReported = false;
    });
  }

  /** Returns a function that stops watching. */
  watch(onWrote: () => void): () => void {
    const check = (): void => {
      const wasReported = this.isReported;
      this.isReported = this.ctx.hasPendingMessages();
      if (this.isReported && !wasReported) onWrote();
    };
    const timer = setInterval(() => this.guard(check), CHECK_MS).unref();
    return () => clearInterval(timer);
  }
}
