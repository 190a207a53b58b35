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
  // A quiet ssh would not say that its login was refused.
  "LogLevel=ERROR",
];

/** These keep a command and its input attached. An ssh before 8.7 refuses them, so each is given only to one that lists it. */
const ATTACHED = { stdinnull: "no", forkafterauthentication: "no", sessiontype: "default" };

/** The setting that each token in ProxyJump stands for. */
const TOKENS: Record<string, string> = { h: "hostname", n: "host", p: "port", r: "user" };
const HOP = /^(?:(.+)@)?(?:\[(.+)\]|([^:]+))(?::(\d+))?$/;

type HostConfig = Map<string, string>;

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

function unobtrusive([program = "", ...given]: string[], mayShare: boolean): string[] {
  // Even to answer a question, ssh refuses a command beside the config's own. So these come first there too.
  const args = [...UNOBTRUSIVE.map((option) => `-o${option}`), ...given];
  const config = configFor(program, args);
  const attached = Object.entries(ATTACHED).flatMap(([key, value]) => (config.has(key) ? `${key}=${value}` : []));
  const isShared = mayShare && spawnSync(program, ["-Ocheck", ...args]).status === 0;
  const own = isShared ? [] : ["ControlPath=none", ...jumpOptions(program, given, config, mayShare)];
  return [program, ...[...attached, ...own].map((option) => `-o${option}`), ...args];
}

/** What ssh would go by, with keys in lower case. Empty if it does not say. */
function configFor(program: string, args: string[]): HostConfig {
  const { stdout } = spawnSync(program, ["-G", ...args], { encoding: "utf8", windowsHide: true });
  return new Map([...(stdout ?? "").matchAll(/^(\w+) (.+)$/gm)].map(([, key = "", value = ""]) => [key, value]));
}

/**
 * ssh passes no option on to the ssh that it starts for a jump host. So that one is started as a proxy command. A jump
 * that cannot be worked out here is left to ssh.
 */
function jumpOptions(program: string, given: string[], config: HostConfig, mayShare: boolean): string[] {
  if (process.platform === "win32" || given.some((word) => /^-[JF]/.test(word))) return [];
  const hops = config.get("proxyjump")?.split(",") ?? [];
  const [, user, address, host = address, port] = HOP.exec(hops.pop() ?? "") ?? [];
  if (!host) return [];
  const words = [user && `-l${user}`, port && `-p${port}`, hops.length > 0 && `-oProxyJump=${hops}`, host];
  const hop = words.flatMap((word) => (word ? expandTokens(word, config) : []));
  if (!hop.every((word) => word !== undefined)) return [];
  const jump = unobtrusive([program, "-oBatchMode=yes", ...hop], mayShare);
  const command = jump.map((word) => shellQuoted(word).replaceAll("%", "%%")).join(" ");
  return [`ProxyCommand=${command} -W '[%h]:%p'`, "ProxyUseFdpass=no"];
}

/** Undefined if `word` has a token whose value is not in `config`. */
function expandTokens(word: string, config: HostConfig): string | undefined {
  const parts = word.split(/%(.)/).map((part, index) => {
    const isToken = index % 2 === 1 && part !== "%";
    return isToken ? config.get(TOKENS[part] ?? "") : part;
  });
  return parts.includes(undefined) ? undefined : parts.join("");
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
