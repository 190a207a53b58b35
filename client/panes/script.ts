// A pane has the environment of its multiplexer. The starter's own may hold secrets, which every user of the machine
// could read on a command line. So it goes in a script that only this user can read, and that deletes itself.

import { mkdirSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { withoutAgentMarks } from "../../system/agent-shell.ts";
import { ownEnvironment } from "../../system/shared-server.ts";
import { shellQuoted } from "../../util/text.ts";

/** These say who a process is, or where it runs within another. */
const IDENTITY = /^PI_(INTERCOM_(NAME|KEEPS_NAME|STABLE_ID|SCOPE_ID|CLAIMED|WITHIN|SESSION_ID)|SUBAGENT_.*)$/;
/** These are the pane's own, or its shell's. */
const OF_THE_PANE =
  /^(TMUX|TMUX_PANE|HERDR_(?!BIN).*|TERM|TERM_PROGRAM.*|COLUMNS|LINES|PWD|OLDPWD|SHLVL|_|E?UID|PPID|OPTIND|SHELLOPTS|BASH.*)$/;
/** The multiplexer may have these from whoever started it. */
const NEVER_INHERITED = [
  "PI_CODING_AGENT_DIR",
  "PI_INTERCOM_NAME",
  "PI_INTERCOM_STABLE_ID",
  "PI_INTERCOM_SCOPE_ID",
  "PI_INTERCOM_CLAIMED",
  "PI_INTERCOM_SESSION_ID",
];

/** This process's environment, for a program that is to be nobody's child. */
function neutralEnvironment(): NodeJS.ProcessEnv {
  return Object.fromEntries(
    Object.entries(withoutAgentMarks(ownEnvironment())).filter(([name]) => !IDENTITY.test(name)),
  );
}

/** Returns its path. */
export function writeScript(folder: string, cwd: string, command: string[], variables: NodeJS.ProcessEnv): string {
  const exports = Object.entries({ ...neutralEnvironment(), ...variables }).flatMap(([name, value]) =>
    value !== undefined && /^[A-Za-z_]\w*$/.test(name) && !OF_THE_PANE.test(name)
      ? `export ${name}=${shellQuoted(value)}`
      : [],
  );
  const lines = [
    'rm -f -- "$0"',
    `unset ${NEVER_INHERITED.join(" ")}`,
    ...exports,
    // So that the last output of a pi that ends at once can be read.
    '[ -z "$TMUX_PANE" ] || tmux set-option -p -t "$TMUX_PANE" remain-on-exit on',
    `cd -- ${shellQuoted(cwd)} && exec ${command.map(shellQuoted).join(" ")}`,
  ];
  const path = join(folder, `${crypto.randomUUID()}.sh`);
  mkdirSync(folder, { recursive: true, mode: 0o700 });
  writeFileSync(path, `${lines.join("\n")}\n`, { mode: 0o600 });
  return path;
}
