import { spawn } from "node:child_process";
import { existsSync } from "node:fs";
import { delimiter, join } from "node:path";
import { createInterface } from "node:readline";
import { setTimeout as sleep } from "node:timers/promises";
import { messageOf } from "../../protocol/errors.ts";
import { CONNECTING, LOGIN_REFUSED } from "../../protocol/far-frames.ts";
import type { Login } from "../../protocol/frames.ts";
import { presentNode } from "../../system/node-path.ts";
import { linkNames, type Paths } from "../../system/paths.ts";
import { Latest } from "../../util/latest.ts";
import { oneLine } from "../../util/text.ts";

/** Servers ban an address after a few refused logins. */
const BACK_OFF_MS = { first: 100, longest: 15_000, afterRefusal: 600_000 };
/** A process that ends sooner than this after coming up has not mended anything. */
const STEADY_MS = 250;
const MOST_AGENTS = 4;

/** How long a request waits for a link that has just been started. */
const SETTLING_MS = 3000;

export interface LinkWatcher {
  /** The machines that the link has reached before. */
  machines(link: string): string[];
  onFault(link: string, fault: string): void;
}

interface RunningLink {
  name: string;
  /** Why it is down, or undefined when it is up. */
  fault: string | undefined;
  /** Its login was refused, so it will not try again for a long time. */
  isRefused: boolean;
  /** Why it was refused a machine, by that machine's name. */
  passedOver: Map<string, string>;
  stopped: AbortController;
}

/** Runs a process for each link. Each line that one prints is its state: a fault, or nothing. It ends when its input does. */
export class LinkProcesses {
  readonly running = new Map<string, RunningLink>();
  /** Set while a link that has just been started is still connecting. */
  settling: Promise<void> | undefined;
  private endSettling: (() => void) | undefined;
  /** The sockets of the SSH agents that clients have. */
  private readonly agents = new Latest<string, true>(MOST_AGENTS);
  private clientsPath: string | undefined;

  constructor(
    private readonly paths: Paths,
    private readonly watcher: LinkWatcher,
  ) {
    this.offer({ agent: process.env.SSH_AUTH_SOCK });
  }

  /** Takes a client's SSH agent and PATH, which the broker may lack. */
  offer({ agent, path }: Login): void {
    const isNew = !!agent && !this.agents.has(agent);
    if (agent) this.agents.set(agent, true);
    this.clientsPath = path ?? this.clientsPath;
    if (isNew) this.retryRefused();
  }

  /** Brings the running links into line with their files. */
  reload(): void {
    const names = linkNames(this.paths);
    for (const [name, { stopped }] of this.running) {
      if (names.includes(name)) continue;
      stopped.abort();
      this.running.delete(name);
    }
    for (const name of names) if (!this.running.has(name)) this.run(name);
  }

  retryRefused(): void {
    for (const [name, { isRefused }] of this.running) if (isRefused) this.run(name);
  }

  stop(): void {
    for (const { stopped } of this.running.values()) stopped.abort();
    this.endSettling?.();
  }

  private run(name: string): void {
    const link = { name, fault: CONNECTING, isRefused: false, passedOver: new Map(), stopped: new AbortController() };
    this.running.get(name)?.stopped.abort();
    this.running.set(name, link);
    this.settling ??= new Promise((resolve) => {
      this.endSettling = () => {
        clearTimeout(timer);
        this.settling = this.endSettling = undefined;
        resolve();
      };
      const timer = setTimeout(this.endSettling, SETTLING_MS);
    });
    this.keepRunning(link).catch((error: unknown) => this.setState(link, messageOf(error)));
  }

  private setState(link: RunningLink, fault: string | undefined, isRefused = false): void {
    if (link.stopped.signal.aborted) return;
    Object.assign(link, { fault, isRefused });
    if (fault !== undefined) this.watcher.onFault(link.name, fault);
    if ([...this.running.values()].every((each) => each.fault !== CONNECTING)) this.endSettling?.();
  }

  private async keepRunning(link: RunningLink): Promise<void> {
    const { signal } = link.stopped;
    const refused = new Set<string | undefined>();
    const nextAgent = (): string | undefined =>
      [...this.agents.keys()].findLast((agent) => !refused.has(agent) && existsSync(agent));
    for (let failures = 0; ; failures++) {
      const agent = nextAgent();
      const { fault, isRefused, upSince } = await this.runOnce(link, agent);
      signal.throwIfAborted();
      if (isRefused) refused.add(agent);
      if (isRefused && nextAgent()) continue;
      this.setState(link, fault, isRefused);
      if (upSince !== undefined && performance.now() - upSince > STEADY_MS) failures = 0;
      const usualMs = Math.min(BACK_OFF_MS.longest, BACK_OFF_MS.first * 2 ** failures);
      await sleep(isRefused ? BACK_OFF_MS.afterRefusal : usualMs, undefined, { signal });
      if (isRefused || !nextAgent()) refused.clear();
    }
  }

  private async runOnce(
    link: RunningLink,
    agent: string | undefined,
  ): Promise<{ fault: string; isRefused: boolean; upSince: number | undefined }> {
    const PATH = [process.env.PATH, this.clientsPath].filter(Boolean).join(delimiter);
    const child = spawn(
      presentNode(),
      [join(import.meta.dirname, "link-process.cjs"), link.name, ...this.watcher.machines(link.name)],
      {
        env: { ...process.env, PATH, SSH_AUTH_SOCK: agent },
        stdio: ["pipe", "pipe", "inherit"],
        signal: link.stopped.signal,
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
      if (!fault) this.setState(link, undefined);
    }
    child.stdin.destroy();
    return { fault: fault || "its process ended", isRefused: (await status) === LOGIN_REFUSED, upSince };
  }
}
