import { execFileSync } from "node:child_process";
import { rmSync } from "node:fs";
import { CLI } from "./hosts.ts";
import { until } from "./until.ts";
import { isAlive, World } from "./world.ts";

/** A home with a machine's name. */
export class MachineWorld extends World {
  #observer;

  constructor(name, config) {
    super();
    this.name = name;
    this.configure(config);
  }

  configure({ crossMachine, ...more } = {}) {
    this.config({ ...this.baseConfig, ...more, crossMachine: { machineName: this.name, ...crossMachine } });
  }

  /** The command that is the far end of a link to this machine. */
  get stdio() {
    return ["env", `PI_CODING_AGENT_DIR=${this.agentDir}`, process.execPath, CLI, "link", "stdio"];
  }

  async links() {
    this.#observer ??= this.client(undefined, { observer: true });
    return (await this.#observer).call("links", {});
  }

  /** Waits until the link to `far` is up, or with `false`, down. */
  async reaches(far, isUp = true) {
    const find = async () =>
      (await this.links()).flatMap(({ machines }) => machines).find(({ name }) => name === far.name);
    let last;
    await until(
      async () => {
        last = await find();
        return last && (last.fault === undefined) === isUp;
      },
      () => `${this.name} ${isUp ? "reaching" : "losing"} ${far.name}: ${JSON.stringify(last)}`,
    );
    return last;
  }

  /** The broker's children. */
  get linkPids() {
    const rows = execFileSync("ps", ["-A", "-o", "pid=,ppid="], { encoding: "utf8" }).trim().split("\n");
    const { brokerPid } = this;
    return rows
      .map((row) => row.trim().split(/\s+/).map(Number))
      .flatMap(([pid, parent]) => (parent === brokerPid ? pid : []));
  }

  /** First, so that no link starts a broker again while the homes are being closed. */
  async dropLinks() {
    const pids = this.linkPids;
    rmSync(this.paths.links, { recursive: true, force: true });
    if (pids.length > 0) await this.links();
    await until(() => !pids.some(isAlive));
  }
}

/** Makes machines, and ends all that was started on them. */
export class Fleet {
  #machines = [];
  #closers = [];

  add(name, config, Kind = MachineWorld) {
    this.#machines.push(new Kind(name, config));
    return this.#machines.at(-1);
  }

  onClose(closer) {
    this.#closers.push(closer);
  }

  async close() {
    await Promise.all(this.#machines.map((machine) => machine.dropLinks()));
    await Promise.all(this.#machines.map((machine) => machine.close()));
    for (const closer of this.#closers.reverse()) await closer();
  }
}

/** Runs `link add`, which must succeed. */
export async function link(machine, args, options) {
  const { code, stderr } = await machine.cli(["link", "add", ...args], options);
  if (code !== 0) throw new Error(stderr);
}
