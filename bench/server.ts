import { type ChildProcess, execFileSync, type SpawnOptions, spawn } from "node:child_process";
import { once } from "node:events";
import { mkdirSync, mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { build } from "rolldown";
import { type Paths, resolvePaths } from "../system/paths.ts";
import { tryConnect } from "../system/sockets.ts";
import { RawSession } from "./raw-session.ts";

export const scratch = mkdtempSync(join(tmpdir(), "ic-bench-"));
const running = new Set<ChildProcess>();
process.on("exit", () => {
  for (const child of running) child.kill("SIGKILL");
  rmSync(scratch, { recursive: true, force: true, maxRetries: 5 });
});

/** A process that ends with the benchmark at the latest. */
export function start(command: string, args: string[], options: SpawnOptions): ChildProcess {
  const child = spawn(command, args, options);
  running.add(child);
  return child.once("exit", () => running.delete(child));
}

/** The broker, and the bare relay. */
const SCRIPTS = { broker: "dist/broker.cjs", relay: join(scratch, "relay.mjs") };
await build({ input: "bench/relay.ts", platform: "node", output: { file: SCRIPTS.relay } });

export type Kind = keyof typeof SCRIPTS;

export function freshHome(): Paths {
  const paths = resolvePaths({ PI_CODING_AGENT_DIR: mkdtempSync(join(scratch, "home-")) });
  mkdirSync(paths.dir, { mode: 0o700 });
  return paths;
}

/** The real broker or the baseline, as a process with one session in it. */
export class Server {
  private readonly sessions: RawSession[] = [];
  /** From the spawn to the first registration. */
  startMs = 0;

  private constructor(
    readonly paths: Paths,
    readonly script: string,
    private readonly child: ChildProcess,
  ) {}

  get pid(): number | undefined {
    return this.child.pid;
  }

  static async start(kind: Kind, paths = freshHome()): Promise<Server> {
    const startedAt = performance.now();
    const env = { PATH: process.env.PATH, PI_CODING_AGENT_DIR: paths.agentDir };
    const child = start(process.execPath, [SCRIPTS[kind], paths.socket], { env, stdio: "inherit" });
    const server = new Server(paths, SCRIPTS[kind], child);
    await server.join("first");
    server.startMs = performance.now() - startedAt;
    return server;
  }

  async join(name: string, fields: object = {}, cwd = "/home/user/project"): Promise<RawSession> {
    let socket = await tryConnect(this.paths.socket);
    for (; !socket; socket = await tryConnect(this.paths.socket)) {
      if (this.child.exitCode !== null) throw new Error("The server has exited.");
      await sleep(1);
    }
    const session = await RawSession.register(socket, name, fields, cwd);
    this.sessions.push(session);
    return session;
  }

  joinMany(prefix: string, count: number): Promise<RawSession[]> {
    return Promise.all(Array.from({ length: count }, (_, index) => this.join(`${prefix}-${index}`)));
  }

  /** Resident memory of the server and its children, and how many processes that is. */
  memory(): { mib: number; processes: number } {
    const own = execFileSync("ps", ["-A", "-o", "pid=,ppid=,rss="], { encoding: "utf8" })
      .split("\n")
      .map((line) => line.trim().split(/\s+/).map(Number))
      .filter(([pid, parent]) => pid === this.child.pid || parent === this.child.pid);
    return { mib: own.reduce((sum, [, , kib = 0]) => sum + kib, 0) / 1024, processes: own.length };
  }

  remove(): void {
    rmSync(this.paths.agentDir, { recursive: true });
  }

  async stop(signal: NodeJS.Signals = "SIGTERM"): Promise<void> {
    this.child.kill(signal);
    await once(this.child, "exit");
    for (const session of this.sessions) session.close();
  }
}
