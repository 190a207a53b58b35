import { execFileSync, spawn } from "node:child_process";
import {
  existsSync,
  mkdirSync,
  mkdtempSync,
  readdirSync,
  readFileSync,
  realpathSync,
  rmSync,
  symlinkSync,
  writeFileSync,
} from "node:fs";
import { tmpdir } from "node:os";
import { dirname, join } from "node:path";
import { join as joinClient } from "../../client/join.ts";
import { Library } from "../../client/library/library.ts";
import { loadSettings } from "../../system/config.ts";
import { CLI, ROOT } from "./hosts.ts";
import { Model, startModelServer } from "./model.ts";
import { RpcSession } from "./rpc-session.ts";
import { Terminal } from "./terminal.ts";
import { until } from "./until.ts";

const PROBE = join(ROOT, "test/support/probe-extension.ts");
const IS_WINDOWS = process.platform === "win32";
const HAS_PROC = process.platform === "linux";

export function isAlive(pid) {
  try {
    process.kill(pid, 0);
    // Where nothing reaps orphans, a dead process lingers as a zombie.
    return !HAS_PROC || !/\) Z /.test(readFileSync(`/proc/${pid}/stat`, "utf8"));
  } catch {
    return false;
  }
}

/** Does nothing if the process has ended, which it can have before its `exit` event has come. */
export function signal(pid, name) {
  try {
    process.kill(pid, name);
  } catch (error) {
    if (error.code !== "ESRCH" && !(IS_WINDOWS && error.code === "EPERM")) throw error;
  }
}

export async function killAndWait(pid, name = "SIGKILL") {
  if (pid) signal(pid, name);
  await until(() => !isAlive(pid));
}

/** A temporary home, and everything started in it. */
export class World {
  #models = new Map();
  #server;
  #closers = [];
  #lastClosers = [];
  #serial = 0;

  constructor({ agentDir = "agent" } = {}) {
    this.home = realpathSync(mkdtempSync(join(tmpdir(), "ic-")));
    this.agentDir = join(this.home, agentDir);
    /** The brokers of each are ended with the world. */
    this.agentDirs = [this.agentDir];
    this.cwd = this.folder("project");
    this.env = {
      PATH: process.env.PATH,
      HOME: this.home,
      ...(IS_WINDOWS && { USERPROFILE: this.home, COMSPEC: process.env.COMSPEC, PATHEXT: process.env.PATHEXT }),
      LANG: "C.UTF-8",
      PI_CODING_AGENT_DIR: this.agentDir,
      PI_OFFLINE: "1",
      PI_SKIP_VERSION_CHECK: "1",
    };
    this.paths = loadSettings(this.env).paths;
    this.piSettings({});
  }

  folder(name) {
    const path = join(this.home, name);
    mkdirSync(path, { recursive: true });
    return path;
  }

  file(path, content) {
    mkdirSync(dirname(path), { recursive: true, mode: 0o700 });
    writeFileSync(path, content);
    return path;
  }

  git(cwd, ...args) {
    const settings = ["user.name=test", "user.email=test@example.com", "protocol.file.allow=always"];
    const options = { cwd, env: this.env, encoding: "utf8", stdio: "pipe" };
    return execFileSync("git", [...settings.flatMap((setting) => ["-c", setting]), ...args], options).trim();
  }

  /** A repository on "main", with a worktree beside it for each of `branches`. Returns their paths, its own first. */
  repository(name, ...branches) {
    const root = this.folder(name);
    this.file(join(root, "src/cart.ts"), "one\ntwo\n");
    this.git(root, "init", "-b", "main");
    this.git(root, "add", ".");
    this.git(root, "commit", "-m", "Begin");
    for (const branch of branches) this.git(root, "worktree", "add", "-b", branch, `${root}-${branch}`);
    return [root, ...branches.map((branch) => `${root}-${branch}`)];
  }

  config(config) {
    this.file(this.paths.config, typeof config === "string" ? config : JSON.stringify(config));
  }

  piSettings(settings) {
    const defaults = { quietStartup: true, theme: "dark", compaction: { keepRecentTokens: 1 } };
    this.file(join(this.agentDir, "settings.json"), JSON.stringify({ ...defaults, ...settings }));
  }

  /** As `pi install` leaves the settings. Without this, `doctor` finds a fault wherever pi is on the path. */
  installInPi() {
    this.piSettings({ packages: [ROOT] });
  }

  /** An agent folder with no model in it, which shares this one's intercom. */
  bareAgentDir() {
    const dir = this.folder("bare");
    mkdirSync(this.paths.dir, { recursive: true, mode: 0o700 });
    symlinkSync(this.paths.dir, join(dir, "intercom"));
    return dir;
  }

  /** Another extension, whose factory is `code` with `pi` in scope. */
  extension(code) {
    return this.file(join(this.home, `extension-${++this.#serial}.ts`), `export default function (pi) { ${code} }`);
  }

  /** A shell command that runs until `open` is called, or the home is removed. */
  gate() {
    const path = this.file(join(this.home, `gate-${++this.#serial}`), "");
    return { command: `while [ -e '${path}' ]; do sleep 0.02; done`, open: () => rmSync(path) };
  }

  onClose(closer) {
    this.#closers.push(closer);
  }

  /** Runs once every process has ended. */
  beforeRemoval(closer) {
    this.#lastClosers.push(closer);
  }

  spawn(command, args, { env, cwd = this.cwd, input } = {}) {
    const child = spawn(command, args, { cwd, env: { ...this.env, ...env }, detached: !IS_WINDOWS });
    const started = { child, stdout: "", stderr: "" };
    for (const stream of ["stdout", "stderr"]) {
      child[stream].setEncoding("utf8").on("data", (text) => {
        started[stream] += text;
      });
    }
    child.stdin.on("error", () => undefined);
    if (input !== undefined) child.stdin.end(input);
    started.done = new Promise((resolve) => {
      child.on("close", (code) => resolve({ code, stdout: started.stdout, stderr: started.stderr }));
    });
    this.onClose(async () => {
      if (child.exitCode !== null || child.signalCode !== null) return;
      // The whole group, so that the subagents that a pi has started end with it.
      if (!IS_WINDOWS) signal(-child.pid, "SIGKILL");
      await killAndWait(child.pid);
    });
    return started;
  }

  run(command, args, options) {
    return this.spawn(command, args, { input: "", ...options }).done;
  }

  cli(args, options) {
    return this.run(process.execPath, [CLI, ...args], options);
  }

  /** Starts a bash script that has `pi-intercom` on its path. */
  shell(script, options) {
    const command = join(this.folder("bin"), "pi-intercom");
    if (!existsSync(command)) symlinkSync(CLI, command);
    const env = { PATH: `${dirname(command)}:${process.env.PATH}` };
    return this.spawn("bash", ["--norc", "-c", script], { input: "", env, ...options });
  }

  /** A library client. `inbox` collects its mail, unless it is given a handler of its own. */
  async library(name, { env, cwd = this.cwd, collect = true, ...options } = {}) {
    const intercom = await Library.open({ settings: loadSettings({ ...this.env, ...env }), name, cwd, ...options });
    this.onClose(() => intercom.close());
    intercom.inbox = [];
    let taken = 0;
    intercom.next = () => {
      const index = taken++;
      return until(
        () => intercom.inbox[index],
        () => `message ${index + 1} to ${name}`,
      );
    };
    if (collect) intercom.onMessage((message) => intercom.inbox.push(message));
    return intercom;
  }

  /** The client beneath the library, for what only the extension and the command use. */
  async client(name, { env, events = {}, ...options } = {}) {
    const client = await joinClient({
      settings: loadSettings({ ...this.env, ...env }),
      name,
      cwd: this.cwd,
      events,
      ...options,
    });
    this.onClose(() => client.close());
    return client;
  }

  /** Waits until a connected session satisfies `matches`, or has that name. */
  async sees(matches, env) {
    const observer = await this.client(undefined, { observer: true, env });
    const test = typeof matches === "string" ? ({ name }) => name === matches : matches;
    const session = await until(
      async () => (await observer.call("list", { far: true })).find(test),
      () => `a session ${matches}`,
    );
    await observer.close();
    return session;
  }

  /** Waits until the session with this name is in a state of this kind, and returns that state. */
  async seesState(name, kind) {
    return (await this.sees((session) => session.name === name && session.state?.kind === kind)).state;
  }

  /** Waits until these pi sessions are idle, and no mail that could wake one is unread. */
  async fallsSilent(...sessions) {
    const observer = await this.client(undefined, { observer: true });
    const calls = () => sessions.flatMap(({ model }) => model.turns).length;
    await until(async () => {
      const before = calls();
      const history = await observer.call("history", { limit: 1000 });
      const states = await Promise.all(sessions.map((session) => session.command("get_state")));
      const isRead = history.every(({ state, message }) => state === "read" || message.noWake);
      return isRead && !states.some(({ isStreaming }) => isStreaming) && calls() === before;
    });
  }

  get brokerPid() {
    try {
      // The file is empty for an instant, and a signal to pid 0 would go to this whole process group.
      return Number(readFileSync(this.paths.pid, "utf8")) || undefined;
    } catch {
      return undefined;
    }
  }

  async killBroker(signalName) {
    await killAndWait(await until(() => this.brokerPid), signalName);
  }

  async model(id = `scripted-${++this.#serial}`) {
    this.#server ??= startModelServer(this.#models);
    const { port } = (await this.#server).address();
    const model = new Model(id);
    this.#models.set(id, model);
    const models = Array.from({ length: 60 }, (_, index) => `scripted-${index}`).concat([...this.#models.keys()]);
    const provider = { baseUrl: `http://127.0.0.1:${port}/v1`, api: "openai-completions", apiKey: "none" };
    const json = JSON.stringify({
      providers: {
        scripted: { ...provider, models: [...new Set(models)].map((id) => ({ id, contextWindow: 200_000 })) },
      },
    });
    // Rewriting the same text could be caught half done by a pi that is starting.
    const path = join(this.agentDir, "models.json");
    if (!existsSync(path) || readFileSync(path, "utf8") !== json) this.file(path, json);
    return model;
  }

  piArguments(host, model, { extensions = [ROOT, PROBE], args = [] } = {}) {
    return [host.cli, "--model", `scripted/${model.id}`, ...extensions.flatMap((path) => ["-e", path]), ...args];
  }

  /** Starts pi in RPC mode and, unless `joins` is false, waits until it is in the roster under `name`. */
  async pi(host, name, { joins = true, ...options } = {}) {
    const model = await this.model(options.modelId);
    const args = [...this.piArguments(host, model, options), "--mode", "rpc"];
    const session = new RpcSession(this.spawn(host.node, args, options), model);
    if (name) await session.command("set_session_name", { name });
    await session.refreshState();
    const { pid } = session.process.child;
    if (joins) await this.sees((listed) => listed.pid === pid && (!name || listed.name === name), options.env);
    return session;
  }

  /** Starts pi with one prompt, to run it and exit. */
  async printPi(host, { prompt = "Do the task.", ...options } = {}) {
    const model = await this.model();
    const args = [...this.piArguments(host, model, options), "-p", prompt];
    return Object.assign(this.spawn(host.node, args, { ...options, input: "" }), { model });
  }

  terminal(options) {
    const socket = join(this.home, `tmux-${++this.#serial}`);
    const terminal = new Terminal(socket, { ...this.env, ...options.env }, { cwd: this.cwd, ...options });
    this.onClose(() => Promise.all(terminal.pids.map((pid) => killAndWait(pid))));
    return terminal;
  }

  /** Sets a `notifyCommand`, and returns a function that gives the calls so far. */
  recordCalls(config) {
    const path = this.file(join(this.home, "calls"), "");
    this.config({ ...config, notifyCommand: ["sh", "-c", 'cat >> "$0"', path] });
    return () =>
      readFileSync(path, "utf8")
        .split("\n")
        .slice(0, -1)
        .map((line) => JSON.parse(line));
  }

  /** Starts interactive pi in a terminal, named with /name. `through` is a command that runs it, such as `env`. */
  async terminalPi(host, name, options = {}) {
    const model = await this.model(options.modelId);
    const command = [...(options.through ?? []), host.node, ...this.piArguments(host, model, options)];
    const terminal = this.terminal({ ...options, command });
    await this.sees(({ pid }) => pid === terminal.pids[0]);
    await terminal.shows(model.id);
    await terminal.submit(`/name ${name}`);
    await this.sees(name);
    return Object.assign(terminal, { model });
  }

  /** A client can have started another broker just as it was ended, and that one has written no pid file yet. */
  async #endBrokers() {
    const isOurs = (pid) => {
      try {
        const variables = readFileSync(`/proc/${pid}/environ`, "utf8");
        return this.agentDirs.some((dir) => variables.includes(`PI_CODING_AGENT_DIR=${dir}\0`));
      } catch {
        return false;
      }
    };
    if (this.brokerPid && this.brokerPid !== process.pid) await killAndWait(this.brokerPid);
    await until(async () => {
      const left = HAS_PROC ? readdirSync("/proc").map(Number).filter(isOurs) : [];
      await Promise.all(left.map((pid) => killAndWait(pid)));
      return left.length === 0;
    });
  }

  async close() {
    await Promise.all(this.#closers.map((closer) => closer()));
    await this.#endBrokers();
    for (const closer of this.#lastClosers) closer();
    const server = await this.#server;
    server?.closeAllConnections();
    server?.close();
    // A killed process keeps its files there for a moment. They go with Wine's whole drive.
    if (IS_WINDOWS) return;
    for (const path of [this.home, this.paths.socketDir]) rmSync(path, { recursive: true, force: true, maxRetries: 5 });
  }
}
