import type { ExtensionAPI } from "@mariozechner/pi-coding-agent";
import type { Facts } from "../conversation/harness.ts";
import { LIMITS } from "../protocol/limits.ts";
import type { Envelope } from "../protocol/messages.ts";
import { oneLine } from "../util/text.ts";
import { onNewerEvent } from "./host/abilities.ts";
import type { Host } from "./host/host.ts";
import { ToolCalls } from "./host/tool-calls.ts";

/** Long enough for a call that is only just ending, and for pi-subagents to let a foreground call return. */
const STUCK_AFTER_MS = 2500;

/** Follows the tools and dialogs of a pi session, and adds them to what its host knows. */
export class PiFacts {
  /** The intercom's own overlay is a dialog too, but the run does not wait for it. */
  isOverlayOpen = false;
  private readonly toolCalls: ToolCalls;
  /** The names of the running tools, by call. */
  private readonly tools = new Map<string, string>();
  private readonly dialogs = new Set<NonNullable<Facts["dialog"]>>();
  /** By key: whether an ask from inside a tool call has waited long enough to count as stuck. */
  private readonly fromInside = new Map<string, boolean>();

  constructor(
    pi: ExtensionAPI,
    private readonly host: Host,
    private readonly changed: () => void,
  ) {
    this.toolCalls = new ToolCalls(pi);
    pi.on("agent_start", () => this.tools.clear());
    pi.on("tool_execution_start", ({ toolCallId, toolName }) => {
      this.tools.set(toolCallId, toolName);
      changed();
    });
    pi.on("tool_execution_end", ({ toolCallId }) => {
      this.tools.delete(toolCallId);
      changed();
    });
    pi.on("agent_end", () => this.tools.clear());

    let endDialog: (() => void) | undefined;
    onNewerEvent<{ kind: string; title?: string }>(pi, "ui_prompt_start", ({ kind, title }) => {
      // Outside a tool call, a screen of an extension's own is most often a loader or a panel that its person has opened.
      if (!this.isOverlayOpen && (kind !== "custom" || this.tools.size > 0)) endDialog = this.beginDialog(title);
    });
    onNewerEvent(pi, "ui_prompt_end", () => {
      endDialog?.();
      endDialog = undefined;
    });
  }

  get all(): Facts {
    const { facts } = this.host;
    const [dialog] = facts.run === "resting" ? [] : this.dialogs;
    return { ...facts, dialog, tool: facts.run === "running" ? [...this.tools.values()].at(-1) : undefined };
  }

  /** Returns a function to call when the dialog has closed. */
  beginDialog(title: string | undefined): () => void {
    const dialog = { title: title && oneLine(title, LIMITS.labelChars) };
    this.dialogs.add(dialog);
    this.changed();
    return () => {
      this.dialogs.delete(dialog);
      this.changed();
    };
  }

  excuseFor(ask: Envelope): string | undefined {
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
