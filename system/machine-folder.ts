// Machines can share a home, as over NFS. They then share files but not sockets, so neither can tell whether the
// other's broker is alive. Each therefore has a folder of its own: the first has the intercom's folder itself, and
// any other has one in `machines/` there. A file in each folder says whose it is.

import {
  existsSync,
  linkSync,
  mkdirSync,
  readdirSync,
  readFileSync,
  realpathSync,
  renameSync,
  rmSync,
  statfsSync,
  statSync,
  writeFileSync,
} from "node:fs";
import { hostname } from "node:os";
import { join } from "node:path";
import { isDeepStrictEqual } from "node:util";
import { errnoOf } from "../protocol/errors.ts";
import { fingerprint } from "../util/fingerprint.ts";
import { orUndefined } from "../util/or-undefined.ts";
import { isBroker, recordedPid } from "./processes.ts";

export const OWNER_FILE = "owner.json";
const MOST_OWNERS = 8;

/** Only one machine can have a folder on its own disk. That needs no name, so no reboot, rename or container changes it. */
const ON_ITS_DISK = "disk";
/** Linux's numbers for ext4, XFS, Btrfs, ZFS, F2FS, bcachefs, tmpfs and overlayfs. */
const LOCAL_FILE_SYSTEMS = [0xef53, 0x58465342, 0x9123683e, 0x2fc12fc1, 0xf2f52010, 0xca451a4e, 0x01021994, 0x794c7630];

/** A machine that has the folder mounted from elsewhere. Sockets work between all that have one `boot` and `device`. */
interface Mounter {
  boot: string;
  device: number;
  path: string;
  host: string;
  /** Empty where the system has none. Cloned machines can have the same. */
  systemId: string;
}
type Owner = typeof ON_ITS_DISK | Mounter;

/** The folder that is this machine's, or will be once it is claimed. It changes nothing, and never throws. */
export function findFolder(root: string): string {
  return orUndefined(() => choose(root, selfAt(root))) ?? root;
}

/** The same, after writing down that it is this machine's. Of two that claim one folder at once, one gets another. */
export function claimFolder(root: string): string {
  const self = selfAt(root);
  const dir = choose(root, self);
  const owners = ownersOf(dir);
  if (owners.some((owner) => isDeepStrictEqual(owner, self))) return dir;
  const draft = join(dir, `${OWNER_FILE}.${hostLabel()}-${process.pid}`);
  try {
    mkdirSync(dir, { recursive: true, mode: 0o700 });
    writeFileSync(draft, `${JSON.stringify(withOwner(owners, self))}\n`, { mode: 0o600 });
    if (owners.length > 0 || !tryLink(draft, join(dir, OWNER_FILE))) renameSync(draft, join(dir, OWNER_FILE));
  } catch {
    // Another has claimed it, or the disk is full or read-only. Mail must then still be read.
  } finally {
    if (existsSync(draft)) rmSync(draft);
  }
  return choose(root, self);
}

export function describeOwner(dir: string): string {
  const [owner] = ownersOf(dir);
  return typeof owner === "object" ? `"${owner.host}"` : "the machine whose disk it is on";
}

/** How sure it is that a folder is this machine's. */
const Fit = { none: 0, renamed: 1, container: 2, restarted: 3, same: 4 };

function choose(root: string, self: Owner): string {
  const others = join(root, "machines");
  const folders = [root, ...(existsSync(others) ? readdirSync(others).map((name) => join(others, name)) : [])];
  const fits = folders.map((dir) => Math.max(Fit.none, ...ownersOf(dir).map((owner) => fitOf(dir, owner, self))));
  const best = Math.max(...fits);
  if (best > Fit.none) return folders[fits.indexOf(best)] ?? root;
  if (ownersOf(root).length === 0) return root;
  const tag = fingerprint(JSON.stringify(self)).toString(36).slice(-4);
  return join(others, `${hostLabel().slice(0, 24)}-${tag}`);
}

/** Where sockets are not shared, a folder fits only if its broker is known to be gone. */
function fitOf(dir: string, owner: Owner, self: Owner): number {
  if (typeof owner !== "object" || typeof self !== "object") return owner === self ? Fit.same : Fit.none;
  const same = (key: keyof Mounter): boolean => owner[key] === self[key];
  if (same("boot") && same("device")) return same("systemId") ? Fit.same : Fit.container;
  if (!same("path")) return Fit.none;
  const broker = recordedPid({ pid: join(dir, "broker.pid") });
  if (same("systemId") && same("host")) return same("boot") && isBroker(broker) ? Fit.none : Fit.restarted;
  return isAlike(owner, self) && !broker ? Fit.renamed : Fit.none;
}

function isAlike(a: Mounter, b: Mounter): boolean {
  return a.path === b.path && (a.host === b.host || (a.systemId !== "" && a.systemId === b.systemId));
}

/** A machine and its containers each have an entry, since any of them can be the first to start after a reboot. */
function withOwner(owners: Owner[], self: Owner): Owner[] {
  if (self === ON_ITS_DISK) return [self];
  const others = owners.flatMap((owner) => (owner === ON_ITS_DISK || isAlike(owner, self) ? [] : owner));
  // Containers come and go, and most have no system id.
  others.sort((a, b) => Number(!a.systemId) - Number(!b.systemId));
  return [self, ...others].slice(0, MOST_OWNERS);
}

/** A damaged file counts as the disk's, which keeps every other machine out. */
function ownersOf(dir: string): Owner[] {
  try {
    return [JSON.parse(readFileSync(join(dir, OWNER_FILE), "utf8"))].flat().map((owner) => owner ?? ON_ITS_DISK);
  } catch (error) {
    if (error instanceof SyntaxError) return [ON_ITS_DISK];
    if (errnoOf(error) === "ENOENT" || errnoOf(error) === "ENOTDIR") return [];
    throw error;
  }
}

/** False on a file system that has no links. Throws if `to` exists. */
function tryLink(from: string, to: string): boolean {
  try {
    linkSync(from, to);
    return true;
  } catch (error) {
    if (errnoOf(error) === "EEXIST") throw error;
    return false;
  }
}

function selfAt(root: string): Owner {
  const [path, device] = [realpathSync.native(root), statSync(root).dev];
  if (isOnOwnDisk(path, device)) return ON_ITS_DISK;
  const host = hostname();
  const boot = systemText("/proc/sys/kernel/random/boot_id") || host;
  return { boot, device, path, host, systemId: systemText("/etc/machine-id") };
}

function isOnOwnDisk(path: string, device: number): boolean {
  // Windows resolves a network drive to \\server\share, and macOS gives its disks the major device number 1.
  if (process.platform === "win32") return !path.startsWith("\\\\");
  if (process.platform === "darwin") return device >>> 24 === 1;
  return LOCAL_FILE_SYSTEMS.includes(statfsSync(path).type >>> 0);
}

function systemText(path: string): string {
  return existsSync(path) ? readFileSync(path, "utf8").trim() : "";
}

/** The host name up to its first dot, in the characters that a machine's name may have. */
export function hostLabel(): string {
  return (hostname().split(".")[0] ?? "").toLowerCase().replace(/[^a-z0-9_-]+/g, "-");
}
