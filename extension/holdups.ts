import type { ExtensionAPI } from "@mariozechner/pi-coding-agent";
import type { Conversation } from "../conversation/conversation.ts";
import { describeFailure } from "../conversation/provider-error.ts";
import type { Envelope } from "../protocol/messages.ts";
import { FAILED, NO_MODEL, STOPPED, WAITING_FOR_USER } from "../protocol/names.ts";
import { oneLine } from "../util/text.ts";
import { onNewerEvent } from "./host/abilities.ts";
import type { Host } from "./host/host.ts";
import { ToolCalls } from "./host/tool-calls.ts";

/** Long enough for a call that is only just ending, and for pi-subagents to let a foreground call return. */
const STUCK_AFTER_MS = 2500;

/** What keeps a pi session from getting on, in words for the roster and for those who wait on it. */
export class Holdups {
  private readonly toolCalls: ToolCalls;
  /** The intercom's own overlay is a dialog too, but the run does not wait for it. */
  isOverlayOpen = false;
  private dialogs = 0;
  /** By key: whether an ask from inside a tool call has waited long enough to count as stuck. */
  private readonly fromInside = new Map<string, boolean>();

  constructor(
    pi: ExtensionAPI,
    private readonly host: Host,
    private readonly changed: () => void,
  ) {
    this.toolCalls = new ToolCalls(pi, () => {
      if (this.fromInside.size > 0) changed();
    });
    let endDialog: (() => void) | undefined;
    onNewerEvent(pi, "ui_prompt_start", () => {
      if (!this.isOverlayOpen) endDialog = this.beginDialog();
    });
    onNewerEvent(pi, "ui_prompt_end", () => {
      endDialog?.();
      endDialog = undefined;
    });
  }

  /** Returns a function to call when the dialog has closed. */
  beginDialog(): () => void {
    this.dialogs++;
    this.changed();
    return () => {
      this.dialogs--;
      this.changed();
    };
  }

  describe({ waits, inbox }: Conversation): string | undefined {
    const { hasModel, failure, isResting } = this.host;
    if (this.dialogs > 0 && !isResting) return WAITING_FOR_USER;
    if (waits.holdup) return waits.holdup;
    if (!hasModel) return NO_MODEL;
    if (failure && isResting) return FAILED + oneLine(failure, 80);
    return inbox.stopped ? STOPPED : undefined;
  }

  get failure(): string | undefined {
    const { hasModel, failure } = this.host;
    return hasModel ? failure && describeFailure(failure) : "it has no model";
  }

  obstacleTo(ask: Envelope): string | undefined {
    const tool = this.toolCalls.thatStarted(ask.message.within);
    if (!tool) this.fromInside.delete(ask.key);
    if (!tool || !this.hasWaited(ask.key)) return undefined;
    return `it is inside the ${tool} call that runs you, and reads nothing until you finish. Put the question in your final result`;
  }

  private hasWaited(key: string): boolean {
    if (!this.fromInside.has(key)) {
      this.fromInside.set(key, false);
      setTimeout(() => {
        if (this.fromInside.has(key)) this.fromInside.set(key, true);
        this.changed();
      }, STUCK_AFTER_MS).unref();
    }
    return this.fromInside.get(key) === true;
  }
}
