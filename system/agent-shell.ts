// The command is sometimes run by a coding agent's model, which would be better served by its intercom tool.
import { errnoOf, IntercomError } from "../protocol/errors.ts";

/** A variable that each agent sets for its shell commands. */
const MARKS = {
  CODEX_THREAD_ID: "Codex",
  CODEX_SANDBOX_NETWORK_DISABLED: "Codex",
  CLAUDECODE: "Claude Code",
  GEMINI_CLI: "Gemini CLI",
  OPENCODE: "OpenCode",
  OPENCODE_TERMINAL: "OpenCode",
  PI_INTERCOM_SESSION_ID: "pi",
};

export function agentAround(): string | undefined {
  return Object.entries(MARKS).find(([variable]) => process.env[variable])?.[1];
}

/** For a program that acts for the person, although an agent's process may have been what started it. */
export function withoutAgentMarks(env: NodeJS.ProcessEnv): NodeJS.ProcessEnv {
  return Object.fromEntries(Object.entries(env).filter(([variable]) => !Object.hasOwn(MARKS, variable)));
}

/** Throws in an agent's shell. `deed` is what would count as the person's, as in "An answer". */
export function requirePerson(deed: string): void {
  const agent = agentAround();
  if (!agent) return;
  const text = `${deed} counts as the person's, and this is a shell of ${agent}. A model must leave it to its user. If you are the user, run this in a terminal of your own, or open /intercom in pi.`;
  throw new IntercomError("E_NOT_ALLOWED", text);
}

/** The error to report, if `cause` is a sandbox's refusal of the broker's socket or folder. */
export function sandboxRefusal(cause: unknown): IntercomError | undefined {
  const [agent, errno] = [agentAround(), errnoOf(cause)];
  const isSocketRefused = errno === "EPERM" && (cause as NodeJS.ErrnoException).syscall === "connect";
  if (process.platform === "win32" || !(isSocketRefused || (agent && errno === "EROFS"))) return undefined;
  const text = `${agent ? `The sandbox of ${agent}` : "A sandbox"} keeps this command from the intercom, and nothing needs mending. Use the intercom tool, which works from outside the sandbox ("pi-intercom setup" adds it), or run this outside.`;
  return new IntercomError("E_BROKER_UNAVAILABLE", text, { cause });
}
