import { spawn } from "node:child_process";
import { existsSync } from "node:fs";
import { delimiter, join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { messageOf } from "../../protocol/errors.ts";
import { LOGIN_REFUSED } from "../../protocol/far-frames.ts";
import type { Login } from "../../protocol/frames.ts";
import { linkNames, type Paths } from "../../system/paths.ts";
import { Latest } from "../../util/latest.ts";
import { oneLine } from "../../util/text.ts";

/** Servers ban an address after a few refused logins. */
const BACK_OFF_MS = { first: 100, longest: 15_000, afterRefusal: 600_000 };
/** A process that ends sooner than this after coming up has not mended anything. */
const STEADY_MS = 250;
const MOST_AGENTS = 4;

export interface LinkWatcher {
  /** The machines that the link has reached before. */
  machines(): string[];
  /** `fault` is why it is down, or undefined when it is up. */
  onState(fault: string | undefined, isRefused?: boolean): void;
}

/** Runs a process for each link. Each line that one prints is its state: a fault, or nothing. It ends when its input does. */
export class LinkProcesses {
  /** The sockets of the SSH agents that clients have. */
  private readonly agents = new Latest<string, true>(MOST_AGENTS);
  private clientsPath: string | undefined;

  constructor(private readonly paths: Paths) {
    this.offer({ agent: process.env.SSH_AUTH_SOCK });
  }

  configured(): string[] {
    return linkNames(this.paths);
  }

  /** The broker may have been started with less than a person's terminal has. True if this agent is a new one. */
  offer({ agent, path }: Login): boolean {
    const isNew = !!agent && !this.agents.has(agent);
    if (agent) this.agents.set(agent, true);
    this.clientsPath = path ?? this.clientsPath;
    return isNew;
  }

  /** Keeps a link's process running. Returns a function that stops it. */
  run(name: string, watcher: LinkWatcher): () => void {
    const stopped = new AbortController();
    this.keepRunning(name, watcher, stopped.signal).catch((error: unknown) => {
      if (!stopped.signal.aborted) watcher.onState(messageOf(error));
    });
    return () => stopped.abort();
  }

  private async keepRunning(name: string, watcher: LinkWatcher, signal: AbortSignal): Promise<void> {
    const refused = new Set<string | undefined>();
    const nextAgent = (): string | undefined =>
      [...this.agents.keys()].findLast((agent) => !refused.has(agent) && existsSync(agent));
    for (let failures = 0; ; failures++) {
      const agent = nextAgent();
      const { fault, isRefused, upSince } = await this.runOnce(name, agent, watcher, signal);
      signal.throwIfAborted();
      if (isRefused) refused.add(agent);
      if (isRefused && nextAgent()) continue;
      watcher.onState(fault, isRefused);
      if (upSince !== undefined && performance.now() - upSince > STEADY_MS) failures = 0;
      const usualMs = Math.min(BACK_OFF_MS.longest, BACK_OFF_MS.first * 2 ** failures);
      await sleep(isRefused ? BACK_OFF_MS.afterRefusal : usualMs, undefined, { signal });
      if (isRefused || !nextAgent()) refused.clear();
    }
  }

  private async runOnce(
    name: string,
    agent: string | undefined,
    watcher: LinkWatcher,
    signal: AbortSignal,
  ): Promise<{ fault: string; isRefused: boolean; upSince: number | undefined }> {
    // Loaded here, so that a broker without links never pays for it.
    const { createInterface } = await import("node:readline");
    const PATH = [process.env.PATH, this.clientsPath].filter(Boolean).join(delimiter);
    const child = spawn(
      process.execPath,
      [join(import.meta.dirname, "link-process.cjs"), name, ...watcher.machines()],
      {
        env: { ...process.env, PATH, SSH_AUTH_SOCK: agent },
        stdio: ["pipe", "pipe", "inherit"],
        signal,
        windowsHide: true,
      },
    );
    let upSince: number | undefined;
    let fault = "";
    child.on("error", (error) => {
      fault = error.message;
    });
    const status = new Promise((resolve) => child.on("close", resolve));
    for await (const line of createInterface({ input: child.stdout })) {
      fault = oneLine(line, 1000);
      if (!fault) upSince ??= performance.now();
      if (!fault && !signal.aborted) watcher.onState(undefined);
    }
    child.stdin.destroy();
    return { fault: fault || "its process ended", isRefused: (await status) === LOGIN_REFUSED, upSince };
  }
}
