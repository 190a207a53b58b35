import { existsSync } from "node:fs";
import { isOurServer, SERVER_NAME, type Server, serverFor, updatedServer } from "./launch-lines.ts";
import { runHarness } from "./own-command.ts";
import { readText, type Step, writeText } from "./step.ts";

/** Codex gives a server no variables but a few of its own and these. */
const VARIABLES = [
  "PI_CODING_AGENT_DIR",
  "PI_INTERCOM_SCOPE_ID",
  "PI_INTERCOM_ASK_TIMEOUT_MS",
  "CODEX_HOME",
  "PI_INTERCOM_NAME",
  "PI_INTERCOM_CLAIMED",
  "PI_INTERCOM_PI_BIN",
  "PI_BIN",
  "TMUX",
  "TMUX_PANE",
  "TMUX_TMPDIR",
];
const HEADING = `[mcp_servers.${SERVER_NAME}]`;
/** The heading's line, and the lines up to the next heading. */
const TABLE = /^(\[mcp_servers\.intercom\].*\r?\n)((?:(?!\s*\[).*\r?\n?)*)/m;

/**
 * As it exits, Codex waits 2 s for a server's process group to empty, while its own unreaped child keeps it from that.
 * So the server joins Codex's group first. Node has no call for that, and Perl, which most systems have, does.
 */
const PERL = "/usr/bin/perl";
const JOIN_PARENTS_GROUP = ["-e", "setpgrp 0, getpgrp getppid; exec @ARGV", "--"];

function throughPerl(server: Server): Server {
  if (process.platform === "win32" || !existsSync(PERL)) return server;
  return { ...server, command: PERL, args: [...JOIN_PARENTS_GROUP, server.command, ...server.args] };
}

function withoutPerl(server: Server): Server {
  const [command = "", ...args] = server.args.slice(JOIN_PARENTS_GROUP.length);
  return server.command === PERL ? { ...server, command, args } : server;
}

/**
 * Codex's own command adds and removes the server, and reads the file for us. It has no flag for `env_vars`, and would
 * replace a table that the user has added to, so single keys are then set in place.
 */
export function codexServer(file: string): Step {
  const found = (): unknown =>
    readText(file).includes(SERVER_NAME) &&
    JSON.parse(runHarness("codex", ["mcp", "list", "--json"])).find(
      ({ name }: { name: string }) => name === SERVER_NAME,
    )?.transport;
  const wanted = throughPerl(serverFor("codex"));
  const step: Step = {
    what: "the MCP server",
    file,
    lines: [HEADING, ...Object.entries({ ...wanted, env_vars: VARIABLES }).map(lineOf)].join("\n"),
    state() {
      const server = /pi-intercom|--harness/.test(readText(file)) && found();
      if (!isOurServer(server)) return "absent";
      return changesFor(server).length === 0 ? "current" : "partial";
    },
    add() {
      const before = readText(file);
      const existing = found();
      if (existing && !isOurServer(existing)) throw new Error(`${HEADING} is already there, and is not pi-intercom's`);
      writeText(file, before);
      try {
        if (!existing) runHarness("codex", ["mcp", "add", SERVER_NAME, "--", wanted.command, ...wanted.args]);
        writeText(file, changesFor(isOurServer(existing) ? existing : wanted).reduce(withKey, readText(file)));
        if (step.state() !== "current")
          throw new Error("its servers are written in a form that cannot be edited safely");
      } catch (error) {
        writeText(file, before);
        throw error;
      }
    },
    remove: () => void runHarness("codex", ["mcp", "remove", SERVER_NAME]),
  };
  return step;
}

function changesFor(server: Server): [string, unknown][] {
  const { command, args } = throughPerl(updatedServer(withoutPerl(server), "codex"));
  const variables = [...new Set([...(Array.isArray(server.env_vars) ? server.env_vars : []), ...VARIABLES])];
  const keys = Object.entries({ command, args, env_vars: variables });
  return keys.filter(([key, value]) => JSON.stringify(value) !== JSON.stringify(server[key]));
}

/** JSON's strings are TOML's too. An array is spaced as Codex writes it. */
function lineOf([key, value]: [string, unknown]): string {
  const text = Array.isArray(value)
    ? `[${value.map((each) => JSON.stringify(each)).join(", ")}]`
    : JSON.stringify(value);
  return `${key} = ${text}`;
}

function withKey(text: string, change: [string, unknown]): string {
  const old = new RegExp(`^${change[0]}\\s*=\\s*(\\[[^\\]]*\\]|"[^"\\n]*"|'[^'\\n]*')`, "m");
  return text.replace(TABLE, (_, heading: string, body: string) =>
    old.test(body)
      ? heading + body.replace(old, () => lineOf(change))
      : `${heading}${lineOf(change)}${heading.endsWith("\r\n") ? "\r\n" : "\n"}${body}`,
  );
}
