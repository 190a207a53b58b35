import { spawnSync } from "node:child_process";
import { StdioServerTransport, serveStdio } from "@modelcontextprotocol/server/stdio";
import { messageOf } from "../../protocol/errors.ts";
import { LIMITS } from "../../protocol/limits.ts";
import { claimName } from "../../system/claims.ts";
import { loadSettings } from "../../system/config.ts";
import { noteSharedServer } from "../../system/shared-server.ts";
import { startingFolderOf } from "../hooks/endpoints.ts";
import { HookEvents } from "../hooks/events.ts";
import { HOOKED_HARNESSES, type HookedHarness, type HookedName } from "../hooks/harnesses.ts";
import { openHookSocket } from "../hooks/hook-socket.ts";
import { Sessions } from "../sessions.ts";
import { createServer } from "./server.ts";

/** Many clients give up on a call after a minute. */
const LONGEST_WAIT_MS = 50_000;

export interface McpOptions {
  name?: string | undefined;
  /** The harness whose hooks report to this server. */
  harness?: HookedName | undefined;
  longestWaitMs?: number | undefined;
  /** Standard output belongs to the protocol. */
  warn(text: string): void;
}

/** Serves on standard input and output until the client hangs up, or `stop` aborts. */
export async function serveMcp({ name, harness, warn, ...given }: McpOptions, stop: AbortSignal): Promise<void> {
  const settings = loadSettings();
  const { config, paths } = settings;
  for (const warning of settings.warnings) warn(warning);
  const hooked: HookedHarness | undefined = harness && HOOKED_HARNESSES[harness];
  const longestWaitMs = given.longestWaitMs ?? hooked?.longestWaitMs ?? LONGEST_WAIT_MS;
  const isOneAtATime = !!hooked && !hooked.sharesServer;
  const isInDaemon = harness === "codex" && !isInCodexTerminal();
  if (isInDaemon) noteSharedServer();
  const claimed = config.enabled ? claimName(paths, process.ppid) : undefined;
  const options = {
    settings,
    harness: harness ?? "mcp",
    name: name || claimed,
    cwd: (harness && startingFolderOf(harness)) ?? process.cwd(),
    terminal: hooked && !isInDaemon ? crypto.randomUUID().slice(0, 8) : undefined,
    fitsInHook: hooked?.fitsInHook,
    warn,
  };
  const sessions = config.enabled ? new Sessions(options, isOneAtATime) : undefined;
  const hooks = sessions && hooked && new HookEvents(hooked, sessions);
  if (!hooks) sessions?.joinEarly();
  const closeHookSocket = await (hooks && openHookSocket(paths, options.harness, hooks))?.catch((error: unknown) =>
    warn(`Hooks cannot reach this server, so mail comes only with the tool's results: ${messageOf(error)}`),
  );

  const transport = new StdioServerTransport(process.stdin, process.stdout, { maxBufferSize: 2 * LIMITS.frameBytes });
  const server = serveStdio(() => createServer({ config, sessions, hooks, longestWaitMs }), {
    transport,
    onerror: (error) => warn(error.message),
  });
  await new Promise((resolve) => {
    process.stdin.once("end", resolve).once("close", resolve);
    stop.addEventListener("abort", resolve);
  });
  closeHookSocket?.();
  await server.close();
  await sessions?.close();
}

/** Otherwise this server was started by Codex's daemon, which does not say what terminal a conversation is in. */
function isInCodexTerminal(): boolean {
  const { stdout } = spawnSync("ps", ["-o", "args=", "-p", String(process.ppid)], { encoding: "utf8" });
  const [, words] = /^\S*\bcodex\s(.*)/s.exec(stdout ?? "") ?? [];
  // A prompt can hold any word.
  return words !== undefined && (/^e(xec)?\s/.test(words) || !words.includes("app-server"));
}
