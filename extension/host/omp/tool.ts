import type { AgentToolResult, Theme, ToolDefinition, ToolRenderResultOptions } from "@mariozechner/pi-coding-agent";
import { renderToolCall, renderToolResult } from "../../../ui/tool-rows.ts";

type Result = AgentToolResult<unknown> & { isError?: boolean };

/** oh-my-pi has other fields for a tool than pi, and passes its renderers other arguments. */
export function toolForOmp(tool: ToolDefinition): ToolDefinition {
  const differences: object = {
    // Otherwise the model would have to discover the tool first.
    loadMode: "essential",
    // In place of `prepareArguments`: arguments that fail validation reach the tool, which refuses them with a code.
    lenientArgValidation: true,
    renderCall: (args: unknown, { expanded }: ToolRenderResultOptions, theme: Theme) =>
      renderToolCall(tool.name, args, theme, { expanded, isError: false, state: {} }),
    renderResult: (result: Result, options: ToolRenderResultOptions, theme: Theme) =>
      renderToolResult(result, options, theme, { ...options, isError: result.isError === true, state: {} }),
  };
  return { ...tool, ...differences };
}
