import { accessSync, constants, existsSync, statSync } from "node:fs";
import path from "node:path";
import { join } from "../../client/join.ts";
import { messageOf } from "../../protocol/errors.ts";
import type { BrokerInfo, LinkReport } from "../../protocol/requests.ts";
import { sandboxRefusal } from "../../system/agent-shell.ts";
import { installedBuild, isOlderBuild } from "../../system/build.ts";
import { loadSettings, type Settings } from "../../system/config.ts";
import { describeOwner, OWNER_FILE } from "../../system/machine-folder.ts";
import type { Paths } from "../../system/paths.ts";
import { isListening } from "../../system/sockets.ts";
import { count } from "../../util/text.ts";
import { type OutputOptions, print } from "../output.ts";
import { table } from "../table.ts";
import { checkLastCall, makeTrialCall } from "./doctor-notify.ts";
import { checkPi } from "./doctor-pi.ts";

/** The `detail` of a fault says how to mend it. */
interface Finding {
  check: "config" | "folder" | "socket" | "broker" | "journal" | "link" | "pi" | "agent" | "notify";
  ok: boolean;
  detail: string;
}

export async function doctor(options: OutputOptions & { notify?: boolean }): Promise<void> {
  const settings = loadSettings();
  // The broker is last, because starting it mends some of what the others look for.
  const findings = [...checkConfig(settings), ...checkFolders(settings.paths), await checkSocket(settings.paths)];
  if (settings.config.enabled) findings.push(...(await checkBroker(settings)), ...explainSharing(settings.paths));
  const calls = options.notify ? await makeTrialCall(settings) : checkLastCall(settings);
  findings.push(...calls.map((finding): Finding => ({ check: "notify", ...finding })));
  findings.push(...checkPi(settings.paths).map((finding): Finding => ({ check: "pi", ...finding })));
  const { checkHarnesses } = await import("../../agents/setup/main.ts");
  findings.push(...checkHarnesses(settings.config).map((finding): Finding => ({ check: "agent", ...finding })));

  const faults = findings.filter(({ ok }) => !ok);
  const rows = findings.map(({ check, ok, detail }) => [ok ? "ok" : "FAULT", check, detail]);
  await print(options, { ok: faults.length === 0, checks: findings }, await table(rows));
  if (faults.length > 0) throw new Error(`${count(faults.length, "fault")} found; each is listed with its fix.`);
}

function checkConfig({ warnings, config, paths }: Settings): Finding[] {
  const off = config.enabled ? [] : [`The intercom is turned off. Set "enabled" to true in ${paths.config}.`];
  const faults = [...warnings, ...off].map((detail): Finding => ({ check: "config", ok: false, detail }));
  const detail = existsSync(paths.config) ? paths.config : `${paths.config} does not exist, so the defaults apply`;
  return faults.length > 0 ? faults : [{ check: "config", ok: true, detail }];
}

function explainSharing({ root, dir }: Paths): Finding[] {
  const others = path.join(root, "machines");
  const link = 'Sessions see those of their own machine, until "pi-intercom link add" joins the two.';
  if (dir === root) {
    const detail = `Another machine shares this home, and has an intercom of its own in ${others}. ${link}`;
    return existsSync(others) ? [{ check: "folder", ok: true, detail }] : [];
  }
  const detail = `This home is shared, and ${root} is the intercom of ${describeOwner(root)}. This machine has its own, in ${dir}. ${link} If the mail and links in ${root} should be this machine's: close the sessions of both, delete ${OWNER_FILE} there, move this machine's folder out of the way, and run this again.`;
  return [{ check: "folder", ok: true, detail }];
}

function checkFolders({ dir, socketDir }: Paths): Finding[] {
  return [...new Set([dir, socketDir])].map((folder) => {
    const fault = folderFault(folder);
    return { check: "folder", ok: !fault, detail: fault ?? folder };
  });
}

function folderFault(folder: string): string | undefined {
  try {
    const stats = statSync(folder, { throwIfNoEntry: false });
    if (stats && !stats.isDirectory()) return `${folder} is not a folder. Remove it.`;
    if (!stats || !process.getuid) return undefined;
    if (stats.uid !== process.getuid())
      return `${folder} belongs to another user. Run this as that user, or if it should be yours, use chown -R.`;
    if (stats.mode & 0o200) accessSync(folder, constants.W_OK);
    return stats.mode & 0o077
      ? `${folder} was open to other users. Connecting closes it, as chmod 700 does.`
      : undefined;
  } catch (error) {
    const advice = "Make it writable, or set PI_CODING_AGENT_DIR for a separate intercom.";
    return sandboxRefusal(error)?.message ?? `${messageOf(error)}. ${advice}`;
  }
}

async function checkSocket({ socket }: Paths): Promise<Finding> {
  try {
    const state = (await isListening(socket)) ? "takes connections" : "is not in use; it is made afresh when needed";
    return { check: "socket", ok: true, detail: `${socket} ${state}` };
  } catch (error) {
    return {
      check: "socket",
      ok: false,
      detail: sandboxRefusal(error)?.message ?? `${messageOf(error)}. Remove ${socket}.`,
    };
  }
}

async function checkBroker(settings: Settings): Promise<Finding[]> {
  let info: BrokerInfo;
  let links: LinkReport[];
  try {
    const client = await join({ settings, observer: true, events: {} });
    // An older broker has no links.
    const asking = Promise.all([client.call("info", {}), client.call("links", { retry: true }).catch(() => [])]);
    [info, links] = await asking.finally(() => client.close());
  } catch (error) {
    return [{ check: "broker", ok: false, detail: messageOf(error) }];
  }
  const { version, pid, runtime, sessions, unread, problems } = info;
  const about = `version ${version} on ${runtime}, pid ${pid}, ${count(sessions, "session")}`;
  const isOutdated = isOlderBuild(info, installedBuild());
  const mismatch = `${about}. It is older than this install, and could not be replaced. End that process; sessions reconnect and lose nothing.`;
  return [
    { check: "broker", ok: !isOutdated, detail: isOutdated ? mismatch : about },
    { check: "journal", ok: problems.length === 0, detail: problems.join(" ") || count(unread, "unread message") },
    ...links.map(checkLink),
  ];
}

/** Another machine may well be switched off. That is a fault only for a link that this machine makes. */
function checkLink({ name, isInbound, fault, machines }: LinkReport): Finding {
  const queued = machines.reduce((sum, machine) => sum + machine.queued, 0);
  const there = machines.filter((machine) => machine.fault === undefined).length;
  const state = fault === undefined ? `is up, and reaches ${count(there, "machine")}` : `is down: ${fault}`;
  const ok = fault === undefined || isInbound;
  const fix = ok ? "" : ` It tries again later, and when you run this; "pi-intercom link remove ${name}" gives up.`;
  return { check: "link", ok, detail: `${name} ${state} (${queued} queued).${fix}` };
}
