import type { Theme } from "@mariozechner/pi-coding-agent";
import type { TUI } from "@mariozechner/pi-tui";
import { messageOf } from "../../protocol/errors.ts";
import { wrap } from "../drawing.ts";

/** A send that takes time and can fail: it runs once at a time, and shows how it stands. */
export class Submission {
  isPending = false;
  private failure: string | undefined;

  constructor(
    private readonly tui: TUI,
    private readonly theme: Theme,
  ) {}

  /** Does nothing further if `send` returns no promise. */
  run(send: () => Promise<void> | void): void {
    const sending = this.isPending ? undefined : send();
    if (!sending) return;
    this.isPending = true;
    this.failure = undefined;
    void sending
      .catch((error: unknown) => {
        this.failure = messageOf(error);
      })
      .then(() => {
        this.isPending = false;
        this.tui.requestRender();
      });
  }

  draw(width: number): string[] {
    if (this.isPending) return [this.theme.fg("muted", "Sending…")];
    const lines = this.failure ? wrap(`Not sent: ${this.failure}`, width).slice(0, 3) : [];
    return lines.map((line) => this.theme.fg("error", line));
  }
}
