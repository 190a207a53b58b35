import { StdioServerTransport, serveStdio } from "@modelcontextprotocol/server/stdio";
import { loadSettings } from "../../client/config.ts";
import { LIMITS } from "../../protocol/limits.ts";
import { createServer } from "./server.ts";
import { Sessions } from "./sessions.ts";

export interface McpOptions {
  name?: string | undefined;
  longestWaitMs: number;
  /** Standard output belongs to the protocol. */
  warn(text: string): void;
}

/** Serves on standard input and output until the client hangs up, or `stop` aborts. */
export async function serveMcp({ name, longestWaitMs, warn }: McpOptions, stop: AbortSignal): Promise<void> {
  const settings = loadSettings();
  for (const warning of settings.warnings) warn(warning);
  const sessions = settings.config.enabled ? new Sessions({ settings, name, warn }) : undefined;
  const transport = new StdioServerTransport(process.stdin, process.stdout, { maxBufferSize: 2 * LIMITS.frameBytes });
  const server = serveStdio(() => createServer({ config: settings.config, sessions, longestWaitMs }), {
    transport,
    onerror: (error) => warn(error.message),
  });
  await new Promise((resolve) => {
    process.stdin.once("end", resolve).once("close", resolve);
    stop.addEventListener("abort", resolve);
  });
  await server.close();
  await sessions?.close();
}
