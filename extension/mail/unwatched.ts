import type { ExtensionContext } from "@mariozechner/pi-coding-agent";
import type { Mail } from "../../conversation/mail/mail.ts";
import { isEditorFocused } from "../host/screen.ts";

/**
 * The mail that has entered the transcript while the person was in a picker, such as `/tree`. If they then move to
 * another branch, they cannot have meant to leave it behind. pi has no event for a picker, so this looks at its focus.
 */
export class UnwatchedMail {
  private mail: Mail[] = [];
  private stopWatching: (() => void) | undefined;

  constructor(private readonly ctx: ExtensionContext) {}

  note(recorded: Mail[]): void {
    if (recorded.length === 0 || isEditorFocused(this.ctx)) return;
    this.mail.push(...recorded);
    // A key that goes to the editor means that the person is back, and has had the chance to see it.
    this.stopWatching ??= this.ctx.ui.onTerminalInput(() => void (isEditorFocused(this.ctx) && this.take()));
  }

  take(): Mail[] {
    this.stopWatching?.();
    this.stopWatching = undefined;
    return this.mail.splice(0);
  }
}
