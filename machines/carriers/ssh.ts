// What a link adds to an `ssh` command. It is added at each start, so that links that are already stored get it too.
import { isDeepStrictEqual } from "node:util";
import { NOT_FOUND } from "../../system/processes.ts";
import { spawnSync } from "../../system/programs.ts";
import { shellQuoted } from "../../util/text.ts";

const FAR_END = " link stdio";
const CSH_NOT_FOUND = /Command not found\.$/m;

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

/** How a command has ended. `said` is the last of what it printed. */
export interface Exit {
  status: number | null;
  said: string;
}

/** As it is stored, in the form that every release can run. */
export function sshCommand(host: string, remoteCommand: string): string[] {
  return ["ssh", "-T", "-o", "BatchMode=yes", "-o", "ConnectTimeout=10", "--", host, remoteCommand + FAR_END];
}

export function firstTry(stored: string[]): string[] {
  return isSsh(stored) ? unobtrusive(stored, false) : stored;
}

/** The command to try now that `failed` has ended, if the person's own `ssh` would have another way in. */
export function nextTry(stored: string[], failed: string[], exit: Exit): string[] | undefined {
  if (!isSsh(stored)) return undefined;
  const remote = failed.at(-1) ?? "";
  if (isNotFound(exit) && remote.endsWith(FAR_END)) {
    // Version managers such as nvm put Node on the PATH only in an interactive shell. csh takes -l only by itself.
    const flags = CSH_NOT_FOUND.test(exit.said) ? "-ic" : "-lic";
    return failed.with(-1, `exec "$SHELL" ${flags} ${shellQuoted(remote)}`);
  }
  // A login that takes a password or a second factor is often kept open and shared. That is the last choice, since the
  // person's ssh cannot then exit before the link does.
  if (!isLoginRefused(exit)) return undefined;
  const shared = unobtrusive(stored, true).with(-1, remote);
  return isDeepStrictEqual(shared, failed) ? undefined : shared;
}

function unobtrusive([program = "", ...args]: string[], mayShare: boolean): string[] {
  const isShared = mayShare && spawnSync(program, ["-Ocheck", ...args]).status === 0;
  const own = isShared ? [] : ["ControlPath=none", ...jumpOption(program, args, mayShare)];
  return [program, ...[...UNOBTRUSIVE, ...own].map((option) => `-o${option}`), ...args];
}

/** ssh passes no option on to the ssh that it starts for a jump host. So that one is started as a proxy command. */
function jumpOption(program: string, args: string[], mayShare: boolean): string[] {
  if (process.platform === "win32" || args.some((word) => /^-[JF]/.test(word))) return [];
  const { stdout } = spawnSync(program, ["-G", ...args], { encoding: "utf8" });
  const hops = /^proxyjump (.+)$/m.exec(stdout ?? "")?.[1]?.split(",") ?? [];
  const last = hops.pop();
  if (!last) return [];
  const earlier = hops.length > 0 ? [`-oProxyJump=${hops}`] : [];
  const jump = unobtrusive([program, "-oBatchMode=yes", ...earlier, `ssh://${last}`], mayShare);
  return [`ProxyCommand=${jump.map((word) => shellQuoted(word).replaceAll("%", "%%")).join(" ")} -W '[%h]:%p'`];
}

export function isNotFound({ status, said }: Exit): boolean {
  return status === NOT_FOUND || CSH_NOT_FOUND.test(said);
}

export function isLoginRefused({ status, said }: Exit): boolean {
  return status === 255 && /Permission denied|Too many authentication failures|Host key verification/.test(said);
}

function isSsh([program = ""]: string[]): boolean {
  return /(^|[/\\])ssh(\.exe)?$/i.test(program);
}
