import type { ExtensionAPI } from "@mariozechner/pi-coding-agent";
import { isMessagingTool } from "../../conversation/tool/definition.ts";
import { LIMITS } from "../../protocol/limits.ts";
import { oneLine } from "../../util/text.ts";
import { processWide } from "../process-wide.ts";

const VARIABLE = "PI_INTERCOM_WITHIN";

/** The tokens that this process was started with. */
export function toolCallsAround(): string[] {
  return processWide("within", () => process.env[VARIABLE]?.match(/\w{8}/g)?.slice(-LIMITS.enclosingCalls) ?? []);
}

/**
 * Tells which processes a running tool call has started. Each gets a token in its environment, which a session among
 * them puts on its asks. Ancestry could not tell this call's children from those of an earlier one.
 */
export class ToolCalls {
  /** Calls that run side by side share a token, because the model waits for them all. */
  private token = "";
  private readonly running = new Map<string, string>();

  constructor(pi: ExtensionAPI) {
    pi.on("tool_execution_start", ({ toolCallId, toolName }) => {
      if (isMessagingTool(toolName)) return;
      if (this.running.size === 0) this.token = crypto.randomUUID().slice(0, 8);
      process.env[VARIABLE] = [...toolCallsAround(), this.token].join(",");
      this.running.set(toolCallId, toolName);
    });
    pi.on("tool_execution_end", ({ toolCallId }) => void this.running.delete(toolCallId));
    pi.on("agent_start", () => this.running.clear());
  }

  /** The name of the tool whose running call started a process that has these tokens. */
  thatStarted(within: string[] = []): string | undefined {
    const [tool] = this.running.values();
    return tool && within.includes(this.token) ? oneLine(tool, 60) : undefined;
  }
}
