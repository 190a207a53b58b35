// What a link adds to an `ssh` command. It is added at each start, so that links that are already stored get it too.
import { spawnSync } from "../../client/programs.ts";
import { shellQuoted } from "../../protocol/text.ts";

const FAR_END = " link stdio";
/** What a shell exits with when it finds no such command. */
export const NOT_FOUND = 127;

/** The host's config is written for a person's own logins. A link takes none of their ports, and runs none of their commands. */
const UNOBTRUSIVE = [
  "ControlMaster=no",
  "ClearAllForwardings=yes",
  "ForwardAgent=no",
  "ForwardX11=no",
  "PermitLocalCommand=no",
  "RemoteCommand=none",
  "RequestTTY=no",
];
const OWN_CONNECTION = "ControlPath=none";

/** How a command has ended. `said` is the last of what it printed. */
export interface Exit {
  status: number | null;
  said: string;
}

/** As it is stored, in the form that every release can run. */
export function sshCommand(host: string, remoteCommand: string): string[] {
  return ["ssh", "-T", "-o", "BatchMode=yes", "-o", "ConnectTimeout=10", "--", host, remoteCommand + FAR_END];
}

export function firstTry(command: string[]): string[] {
  const [program = "", ...args] = command;
  const options = [...UNOBTRUSIVE, OWN_CONNECTION].map((option) => `-o${option}`);
  return isSsh(program) ? [program, ...options, ...args] : command;
}

/** Another way in that the person's own `ssh` would have, if there is one. */
export function nextTry([program = "", ...args]: string[], exit: Exit): string[] | undefined {
  if (!isSsh(program)) return undefined;
  const remote = args.at(-1) ?? "";
  // Version managers such as nvm put Node on the PATH only in an interactive shell.
  if (exit.status === NOT_FOUND && remote.endsWith(FAR_END))
    return [program, ...args.slice(0, -1), `exec "$SHELL" -lic ${shellQuoted(remote)}`];
  // A login that takes a password or a second factor is often kept open and shared. That is the last choice, since the
  // person's ssh cannot then exit before the link does.
  const shared = args.filter((word) => word !== `-o${OWN_CONNECTION}`);
  const canShare =
    isLoginRefused(exit) && shared.length < args.length && spawnSync(program, ["-Ocheck", ...shared]).status === 0;
  return canShare ? [program, ...shared] : undefined;
}

export function isLoginRefused({ status, said }: Exit): boolean {
  return status === 255 && /Permission denied|Too many authentication failures|Host key verification/.test(said);
}

function isSsh(program: string): boolean {
  return /(^|[/\\])ssh(\.exe)?$/i.test(program);
}
