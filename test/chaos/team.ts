import { readFileSync } from "node:fs";
import { join } from "node:path";
import { pathToFileURL } from "node:url";
import { ROOT } from "../support/hosts.ts";
import { until } from "../support/until.ts";
import { signal } from "../support/world.ts";

const TSX = pathToFileURL(join(ROOT, "node_modules/tsx/dist/loader.mjs")).href;
/** Under Wine, tsx lacks its native part. */
const LOADS_TYPESCRIPT = process.platform === "win32" ? ["--experimental-transform-types"] : ["--import", TSX];
/** Long enough to count as gone. */
const LONG_ABSENCE_MS = 6500;

/** What the leads' logs add up to. A task has ended once a notice or a report has named it, and it is no longer `open`. */
export function tallyTasks(log, open = []) {
  const lines = log.split("\n").map((line) => line.split(" "));
  const named = (kind) => lines.flatMap(([event, , what, ...ids]) => (event === "read" && what === kind ? ids : []));
  const given = lines.flatMap(([event, id]) => (event === "gave" ? id : []));
  const notices = named("notice");
  const told = new Set([...notices, ...named("report")]);
  return {
    tasks: given.length,
    pauses: lines.filter(([, , what]) => what === "pause").length,
    unendedTasks: new Set([...given.filter((id) => !told.has(id)), ...open]).size,
    twiceEndedTasks: notices.length - new Set(notices).size,
  };
}

/** A lead and a worker, on different machines if there are two, which pass tasks for as long as the chaos lasts. */
export class Team {
  #processes = {};
  #returns = [];

  constructor(worlds, random) {
    Object.assign(this, { random, worlds: { lead: worlds[0], worker: worlds.at(-1) } });
    this.address = worlds.length > 1 ? `worker@${worlds.at(-1).name}` : "worker";
    for (const name of ["lead", "worker"]) {
      this.worlds[name].file(this.#logOf(name), "");
      this.#start(name);
    }
  }

  async kill() {
    const name = this.random(3) === 0 ? "lead" : "worker";
    const { child, done } = await until(() => this.#processes[name]);
    this.#processes[name] = undefined;
    signal(child.pid, "SIGKILL");
    await done;
    this.#returns.push(setTimeout(() => this.#start(name), this.random(3) === 0 ? LONG_ABSENCE_MS : 0));
  }

  /** Lets the lead give one more task, stops it, and waits for the open tasks to end. Those that do not are counted. */
  async finish() {
    await until(() => this.#processes.lead && this.#processes.worker);
    // A short run can be over before a lead that was killed early has started again.
    const given = () => tallyTasks(readFileSync(this.#logOf("lead"), "utf8")).tasks;
    const before = given();
    await until(() => given() > before);
    this.#processes.lead.child.stdin.end();
    const observer = await this.worlds.lead.client(undefined, { observer: true });
    let tally;
    const haveEnded = async () => {
      const open = (await observer.call("roster", { all: true })).flatMap(({ tasks }) => tasks.map(({ id }) => id));
      tally = tallyTasks(readFileSync(this.#logOf("lead"), "utf8"), open);
      return tally.unendedTasks === 0;
    };
    await until(haveEnded, undefined, 100).catch(() => undefined);
    return tally;
  }

  close() {
    for (const timer of this.#returns) clearTimeout(timer);
  }

  #logOf(name) {
    return join(this.worlds[name].home, `log-${name}`);
  }

  #start(name) {
    const worker = name === "lead" ? this.address : undefined;
    const settings = JSON.stringify({ name, worker, seed: this.random(1e9), log: this.#logOf(name) });
    const script = join(ROOT, "test/chaos/agent.ts");
    this.#processes[name] = this.worlds[name].spawn(process.execPath, [...LOADS_TYPESCRIPT, script, settings]);
  }
}
