// What set-up changes for each harness.
import { rmSync } from "node:fs";
import { homedir } from "node:os";
import { join } from "node:path";
import { pathToFileURL } from "node:url";
import type { Config } from "../../system/config.ts";
import { CLAUDE_TOOL, HOOKED_HARNESSES } from "../hooks/harnesses.ts";
import { codexHooks } from "./codex-hooks.ts";
import { codexServer } from "./codex-server.ts";
import { claudeHooksOff, codexHooksOff, geminiHooksOff } from "./hooks-off.ts";
import { type Entry, jsonStep } from "./json-step.ts";
import { commandHook, hookEntry, isOurServer, SERVER_NAME, serverFor, updatedServer } from "./launch-lines.ts";
import { runHarness } from "./own-command.ts";
import { bundled, readText, type Step, writeText } from "./step.ts";

export interface Plan {
  title: string;
  steps: Step[];
  /** What only the user can do. */
  toApprove: string[];
  /** The settings that turn our hooks off. */
  hooksOff?(): string[];
}

export const PLANS = { codex, opencode, gemini, claude } satisfies Record<string, (config: Config) => Plan>;
export type HarnessName = keyof typeof PLANS;

const WEEK_S = 7 * 24 * 3600;
const CODEX_FIELDS: Record<string, string[]> = {
  UserPromptSubmit: ["prompt"],
  PostToolUse: ["tool_name", "tool_input"],
};

function codex(): Plan {
  const home = process.env.CODEX_HOME || join(homedir(), ".codex");
  const config = join(home, "config.toml");
  const hooks = Object.keys(HOOKED_HARNESSES.codex.events).map((event) => {
    // A subagent's transcript must not be taken for its parent's.
    const own = event === "SubagentStop" ? ["agent_id"] : ["transcript_path", ...(CODEX_FIELDS[event] ?? [])];
    const fields = ["session_id", ...own].map((field) => [field, `\${${field}}`]);
    const input = { hook_event_name: event, ...Object.fromEntries(fields) };
    // Codex calls no server when a session ends.
    const hook =
      event === "SessionEnd" ? commandHook("codex") : { type: "mcp_tool", server: SERVER_NAME, tool: "hook", input };
    return hookEntry(event, [hook]);
  });
  return {
    title: "Codex",
    steps: [codexServer(config), codexHooks(join(home, "hooks.json"), config, hooks)],
    toApprove: [
      "Start Codex and approve the new hooks, which /hooks shows. Until then it gets mail only when it uses the tool.",
    ],
    hooksOff: () => codexHooksOff(config),
  };
}

function opencode(): Plan {
  const file = join(process.env.XDG_CONFIG_HOME || join(homedir(), ".config"), "opencode", "plugins", "pi-intercom.js");
  const isOurs = /pi-intercom setup opencode|export \{ IntercomPlugin \} from/;
  const lines = `// Written by "pi-intercom setup opencode".\nexport { default } from ${JSON.stringify(pathToFileURL(bundled("opencode.js")))};\n`;
  const step: Step = {
    what: "the plugin",
    file,
    lines,
    state: () => (readText(file) === lines ? "current" : isOurs.test(readText(file)) ? "partial" : "absent"),
    add() {
      if (readText(file) && step.state() === "absent") throw new Error("it is not pi-intercom's");
      writeText(file, lines);
    },
    remove: () => rmSync(file),
  };
  return { title: "OpenCode", steps: [step], toApprove: [] };
}

/** Gemini CLI's own command cannot add hooks, and formats the whole file anew. */
function gemini({ confirmSend }: Config): Plan {
  const file = join(process.env.GEMINI_CLI_HOME || homedir(), ".gemini", "settings.json");
  const trust = !confirmSend;
  const server: Entry = {
    path: ["mcpServers"],
    key: SERVER_NAME,
    value: { ...serverFor("gemini"), trust },
    isOurs: isOurServer,
    update: (found) =>
      isOurServer(found) && { ...updatedServer(found, "gemini"), trust: trust && found.trust !== false },
  };
  const { events, heldTools } = HOOKED_HARNESSES.gemini;
  const hooks = Object.entries(events).map(([event, moment]) =>
    hookEntry(event, [commandHook("gemini")], moment === "toolBegins" ? heldTools : undefined),
  );
  return {
    title: "Gemini CLI",
    steps: [jsonStep("the MCP server and the hooks", file, [server, ...hooks])],
    toApprove: ["Trust your project's folder when Gemini CLI asks. It starts no server in any other."],
    hooksOff: () => geminiHooksOff(file),
  };
}

function claude({ confirmSend }: Config): Plan {
  const home = process.env.CLAUDE_CONFIG_DIR;
  const file = join(home || join(homedir(), ".claude"), "settings.json");
  // Without `async`, `claude -p` would wait for it. The summary is what the person sees of a wake.
  const waker = {
    ...commandHook("claude", "--wake"),
    async: true,
    asyncRewake: true,
    rewakeSummary: "Intercom mail",
    timeout: WEEK_S,
  };
  const permission: Entry = {
    path: ["permissions", "allow"],
    value: confirmSend ? undefined : CLAUDE_TOOL,
    isOurs: (found) => found === CLAUDE_TOOL,
  };
  const { events, heldTools } = HOOKED_HARNESSES.claude;
  const hooks = Object.entries(events).map(([event, moment]) =>
    hookEntry(
      event,
      [commandHook("claude"), ...(["opened", "prompted", "finished"].includes(moment) ? [waker] : [])],
      moment === "toolBegins" ? heldTools : undefined,
    ),
  );
  return {
    title: "Claude Code",
    steps: [claudeServer(join(home || homedir(), ".claude.json")), jsonStep("the hooks", file, [...hooks, permission])],
    toApprove: [
      confirmSend
        ? "Since confirmSend is on, Claude Code asks you before each use of the intercom tool. A woken session waits at that question."
        : "Claude Code may now use the intercom tool without asking. To be asked, turn confirmSend on and run this again.",
    ],
    hooksOff: () => claudeHooksOff(file),
  };
}

/** Claude Code rewrites this file all the time, so only its own command changes it. */
function claudeServer(file: string): Step {
  const wanted = serverFor("claude");
  const found = (): unknown => JSON.parse(readText(file) || "{}").mcpServers?.[SERVER_NAME];
  const step: Step = {
    what: "the MCP server",
    file,
    lines: JSON.stringify({ mcpServers: { [SERVER_NAME]: { type: "stdio", ...wanted } } }, null, 2),
    state() {
      const server = found();
      if (!isOurServer(server)) return "absent";
      return JSON.stringify(server) === JSON.stringify(updatedServer(server, "claude")) ? "current" : "partial";
    },
    add() {
      const server = found();
      if (server && !isOurServer(server))
        throw new Error(`"mcpServers.${SERVER_NAME}" is already there, and is not pi-intercom's`);
      const { command, args } = isOurServer(server) ? updatedServer(server, "claude") : wanted;
      if (server) step.remove();
      runHarness("claude", [
        "mcp",
        "add",
        "--scope",
        "user",
        "--transport",
        "stdio",
        SERVER_NAME,
        "--",
        command,
        ...args,
      ]);
    },
    remove: () => void runHarness("claude", ["mcp", "remove", "--scope", "user", SERVER_NAME]),
  };
  return step;
}
