import type { McpOptions } from "../../agents/mcp/main.ts";
import { complain } from "../output.ts";
import { interruptibly } from "../signals.ts";

export async function mcp(options: Omit<McpOptions, "warn">): Promise<void> {
  // A bundle of its own, so that no other command loads the MCP library.
  const { serveMcp }: typeof import("../../agents/mcp/main.ts") = await import(
    new URL("./mcp.js", import.meta.url).href
  );
  const told = new Set<string>();
  const warn = (text: string): void => {
    if (!told.has(text)) complain(`warning: ${text}`);
    told.add(text);
  };
  await interruptibly((signal) => serveMcp({ ...options, warn }, signal));
}
