// A variable that says who an agent is also reaches every program that is started from that agent's shell.
// So the first agent to read one claims it, and the others leave it alone.
import { spawnSync } from "node:child_process";
import { mkdirSync, readdirSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { fingerprint } from "../util/fingerprint.ts";
import { orUndefined } from "../util/or-undefined.ts";
import { agentAround } from "./agent-shell.ts";
import { type Paths, resolvePaths, securePaths } from "./paths.ts";
import { isAlive } from "./processes.ts";
import { isSharedServer } from "./shared-server.ts";

const CLAIMS = "PI_INTERCOM_CLAIMED";
const CLAIM_FILE = /^(\d+)\.name$/;
/** The variables that say who a process is. Those of one group mean something only together. */
const GROUPS = {
  id: ["PI_INTERCOM_STABLE_ID"],
  name: ["PI_SUBAGENT_INTERCOM_SESSION_NAME"],
  firstName: ["PI_INTERCOM_NAME"],
  run: ["PI_SUBAGENT_ORCHESTRATOR_TARGET", "PI_SUBAGENT_RUN_ID", "PI_SUBAGENT_CHILD_AGENT", "PI_SUBAGENT_CHILD_INDEX"],
};
type Group = keyof typeof GROUPS;

/** For pi: the values of a group of variables, unless they were meant for an agent further up. */
export function ownVariables(group: Group): string[] | undefined {
  // A pi that a shell has left in the background has lost its ancestors, but still has that shell's marks.
  const isInShell = (agentAround() ?? "pi") !== "pi";
  return claim(group, (pid) => isInShell || ancestorsOf(process.pid).includes(pid));
}

/**
 * For any other agent, whose process is `agentPid`: `PI_INTERCOM_NAME`, unless it was meant for an agent further up,
 * or for another terminal. We cannot add to the variables of that agent's shell, so its claim is also a file.
 */
export function claimName(paths: Paths, agentPid: number): string | undefined {
  const [name] = claim("firstName", (pid) => ancestorsOf(agentPid).includes(pid)) ?? [];
  if (!name) return undefined;
  // Without the file, only the agents that this one starts go wrong.
  orUndefined(() => {
    securePaths(paths);
    mkdirSync(paths.agents, { recursive: true, mode: 0o700 });
    for (const { pid, file } of claimFiles(paths)) if (!isAlive(pid)) rmSync(file, { force: true });
    writeFileSync(join(paths.agents, `${agentPid}.name`), name, { mode: 0o600 });
  });
  return isSharedServer() ? undefined : name;
}

/** The outcome is kept in a variable, which this process's descendants inherit. */
function claim(group: Group, isAbove: (pid: number) => boolean): string[] | undefined {
  const values = GROUPS[group].map((name) => process.env[name]?.trim() ?? "");
  if (values.includes("")) return undefined;
  const mark = `${fingerprint(`${group} ${values.join("\n")}`).toString(36)}:`;
  const claims = process.env[CLAIMS]?.split(",") ?? [];
  let entry = claims.find((each) => each.startsWith(mark));
  if (!entry) {
    const outer = group === "firstName" ? holdersOf(values[0]).find(isAbove) : undefined;
    entry = mark + (outer ?? process.pid);
    process.env[CLAIMS] = [...claims, entry].join(",");
  }
  return entry === mark + process.pid ? values : undefined;
}

function holdersOf(name: string | undefined): number[] {
  const files = orUndefined(() => claimFiles(resolvePaths())) ?? [];
  return files
    .filter(({ pid, file }) => isAlive(pid) && orUndefined(() => readFileSync(file, "utf8")) === name)
    .map(({ pid }) => pid);
}

function claimFiles({ agents }: Paths): { pid: number; file: string }[] {
  return readdirSync(agents).flatMap((name) => {
    const [, pid] = CLAIM_FILE.exec(name) ?? [];
    return pid ? { pid: Number(pid), file: join(agents, name) } : [];
  });
}

/** Empty where there is no `ps`. */
function ancestorsOf(pid: number): number[] {
  const { stdout } = spawnSync("ps", ["-A", "-o", "pid=", "-o", "ppid="], { encoding: "utf8", timeout: 1000 });
  const rows = [...(stdout ?? "").matchAll(/(\d+) +(\d+)/g)];
  const parents = new Map(rows.map(([, child, parent]) => [Number(child), Number(parent)]));
  const found: number[] = [];
  for (let next = parents.get(pid); next && !found.includes(next); next = parents.get(next)) found.push(next);
  return found;
}
