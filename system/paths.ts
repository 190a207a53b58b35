import { chmodSync, existsSync, lstatSync, mkdirSync, readdirSync, realpathSync, statSync } from "node:fs";
import { tmpdir } from "node:os";
import { dirname, join, resolve } from "node:path";
import { IntercomError } from "../protocol/errors.ts";
import { expandHome } from "../util/directories.ts";
import { fingerprint } from "../util/fingerprint.ts";
import { claimFolder, findFolder } from "./machine-folder.ts";

/** The shortest limit among the platforms: macOS allows 104 bytes, with the terminator. */
export const LONGEST_SOCKET_PATH = 103;

export interface Paths {
  agentDir: string;
  /** The intercom's folder. */
  root: string;
  /** This machine's folder: `root`, unless another machine shares the home and has that. */
  dir: string;
  /** Holds the socket: `dir`, or a short stand-in when that path is too long for one. */
  socketDir: string;
  /** Where version 1 clients connect, and except on Windows, all others too. */
  socket: string;
  key: string;
  config: string;
  pid: string;
  spawnLock: string;
  log: string;
  /** Holds why `notifyCommand` failed, until it next succeeds. */
  notifyFault: string;
  overflow: string;
  /** For a moment, the script with which each new pane starts pi. */
  starts: string;
  /** Where current clients make themselves known to each other while a version 1 broker serves them. */
  guests: string;
  /** Where the MCP servers of other coding agents make themselves known to their hooks. */
  agents: string;
  /** A file for each link to other machines. */
  links: string;
}

export function resolvePaths(env: NodeJS.ProcessEnv = process.env, platform: string = process.platform): Paths {
  const agentDir = resolve(expandHome(env.PI_CODING_AGENT_DIR?.trim() || "~/.pi/agent"));
  const root = join(agentDir, "intercom");
  return pathsIn({ agentDir, root, dir: findFolder(root) }, platform);
}

function pathsIn({ agentDir, root, dir }: Pick<Paths, "agentDir" | "root" | "dir">, platform: string): Paths {
  const fits = platform === "win32" || Buffer.byteLength(join(dir, "broker.sock")) <= LONGEST_SOCKET_PATH;
  const socketDir = fits ? dir : standInFor(dir);
  return {
    agentDir,
    root,
    dir,
    socketDir,
    socket: platform === "win32" ? pipeFor(agentDir) : join(socketDir, "broker.sock"),
    key: join(dir, "broker.key"),
    config: join(root, "config.json"),
    pid: join(dir, "broker.pid"),
    spawnLock: join(dir, "broker.spawn.lock"),
    log: join(dir, "broker.log"),
    notifyFault: join(dir, "notify.fault"),
    starts: join(dir, "starts"),
    overflow: join(dir, "overflow"),
    guests: join(dir, "broker.guests"),
    agents: join(dir, "agents"),
    links: join(dir, "links"),
  };
}

export function linkNames({ links }: Paths): string[] {
  return existsSync(links) ? readdirSync(links).flatMap((file) => /^(.+)\.json$/.exec(file)?.[1] ?? []) : [];
}

function pipeFor(agentDir: string): string {
  const slug = agentDir
    .toLowerCase()
    .replace(/[^a-z0-9]+/g, "-")
    .replace(/^-|-$/g, "");
  return `\\\\.\\pipe\\pi-intercom-${slug}`;
}

/** Under /tmp rather than TMPDIR, which can differ between two terminals that must find one socket. */
function standInFor(dir: string): string {
  return join(existsSync("/tmp") ? "/tmp" : tmpdir(), `pi-intercom-${process.getuid?.()}-${digestOf(dir)}`);
}

function digestOf(text: string): string {
  return fingerprint(text).toString(36) + fingerprint([...text].reverse().join("")).toString(36);
}

/** What the file system knows a folder by, however its path is spelled. Some have no numbers for folders, and give 0. */
export interface FolderIdentity {
  dev: bigint;
  ino: bigint;
  realPath: string;
}

export function pipeNameFor({ dev, ino, realPath }: FolderIdentity): string {
  const identity = ino === 0n ? digestOf(realPath.toLowerCase()) : `${dev.toString(36)}-${ino.toString(36)}`;
  return `\\\\.\\pipe\\pi-intercom.${identity}`;
}

/** On Windows, where current clients connect. The folder must exist. */
export function privatePipe({ dir }: Paths): string {
  const { dev, ino } = statSync(dir, { bigint: true });
  return pipeNameFor({ dev, ino, realPath: realpathSync.native(dir) });
}

/**
 * Makes the intercom's folders, open to this user alone. Throws if one belongs to someone else. If another machine has
 * claimed `paths.dir` since it was resolved, `paths` is changed to this machine's own folder.
 */
export function securePaths(paths: Paths): void {
  const foreign = othersUnderSudo(paths.root);
  if (foreign) throw notOwn(foreign, "Run this as its owner, without sudo");
  secureFolder(paths.root);
  const dir = claimFolder(paths.root);
  if (dir !== paths.dir) Object.assign(paths, pathsIn({ ...paths, dir }, process.platform));
  if (paths.socketDir !== dir) secureStandIn(paths.socketDir);
}

/** Anyone can plant a link in the shared temporary folder. A link in the agent folder is the user's own. */
export function secureStandIn(folder: string): void {
  if (lstatSync(folder, { throwIfNoEntry: false })?.isSymbolicLink()) throw notOwn(folder, "Remove that link");
  secureFolder(folder);
}

function secureFolder(folder: string): void {
  mkdirSync(folder, { recursive: true, mode: 0o700 });
  if (!process.getuid) return;
  const { uid, mode } = statSync(folder);
  if (uid !== process.getuid()) throw notOwn(folder, `If it should be yours, use "sudo chown -R $USER" on it`);
  if ((mode & 0o777) !== 0o700) chmodSync(folder, 0o700);
}

/**
 * For root: `path`, or the folder that it would be made in, if that is another user's. Under `sudo -E` root has that
 * user's home, and whatever it made there would lock the user out.
 */
export function othersUnderSudo(path: string): string | undefined {
  if (process.getuid?.() !== 0) return undefined;
  const stats = statSync(path, { throwIfNoEntry: false });
  if (!stats) return othersUnderSudo(dirname(path));
  return stats.uid === 0 ? undefined : path;
}

function notOwn(folder: string, advice: string): IntercomError {
  const text = `${folder} is not a folder that you own. ${advice}, or set PI_CODING_AGENT_DIR for a separate intercom.`;
  return new IntercomError("E_BROKER_UNAVAILABLE", text);
}
