import type { McpOptions } from "../../agents/mcp/main.ts";
import { complain } from "../output.ts";
import { interruptibly } from "../signals.ts";

export async function mcp(options: Omit<McpOptions, "warn">): Promise<void> {
  const { serveMcp } = await import("../../agents/mcp/main.ts");
  const told = new Set<string>();
  const warn = (text: string): void => {
    if (!told.has(text)) complain(`warning: ${text}`);
    told.add(text);
  };
  await interruptibly((signal) => serveMcp({ ...options, warn }, signal));
}
