import { execFile } from "node:child_process";
import { existsSync, mkdirSync, rmSync, statSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { promisify } from "node:util";
import type { Session } from "../../protocol/schemas/session.ts";
import type { Paths } from "../../system/paths.ts";
import { fingerprint } from "../../util/fingerprint.ts";
import { orUndefined } from "../../util/or-undefined.ts";
import { count } from "../../util/text.ts";
import { BROKER_SCRIPT } from "../broker-script.ts";
import { runtimesFor } from "../connection/launch.ts";

const LOOK_MS = 1000;

export interface TakeoverOptions {
  paths: Paths;
  self: Session;
  list(use: (sessions: Session[]) => void): void;
  reconnect(): void;
  problem(text: string): void;
}

/**
 * Moves current clients off a version 1 broker once no older client needs it. The first to see that deletes the
 * broker's socket and dials again, which starts a current broker. The others follow, and the old one ends, being idle.
 */
export class Takeover {
  private readonly timer = setInterval(() => this.look(), LOOK_MS).unref();
  private readonly socket: number | undefined;
  /** A script that has no mail here, and has met no older client, may be using that broker on purpose. */
  private isWanted: boolean;
  private hasNews = true;
  /** It takes two looks in a row, since the client that started the broker may be about to join. */
  private wasClear = false;

  constructor(private readonly options: TakeoverOptions) {
    const { paths, self, problem } = options;
    this.isWanted = self.isAgent === true;
    this.socket = this.socketNow();
    try {
      mkdirSync(paths.guests, { recursive: true, mode: 0o700 });
      writeFileSync(this.markOf(self), "");
    } catch {
      // Unmarked, this client is taken for an older one, and the broker stays.
    }
    options.list((sessions) => this.judge(sessions));
    void countHeldMail(paths).then((held) => {
      if (held === 0) return;
      this.isWanted = this.hasNews = true;
      problem(
        `The broker of an older pi-intercom is running, and cannot deliver the ${count(held, "unread message")} stored here. Close or update the sessions that use the older one, and delivery goes on by itself.`,
      );
    });
  }

  rosterChanged(): void {
    this.hasNews = true;
    this.wasClear = false;
  }

  stop(): void {
    clearInterval(this.timer);
  }

  private look(): void {
    if (this.socketNow() !== this.socket) this.options.reconnect();
    else if (this.hasNews) this.options.list((sessions) => this.judge(sessions));
  }

  private judge(sessions: Session[]): void {
    const isClear = sessions.every((session) => existsSync(this.markOf(session)));
    this.isWanted ||= !isClear;
    if (isClear && this.wasClear && this.isWanted && this.socketNow() === this.socket) {
      rmSync(this.options.paths.socket, { force: true });
      this.options.reconnect();
    }
    this.hasNews = isClear && !this.wasClear;
    this.wasClear = isClear;
  }

  /** Such a broker passes on no field in which a client could say what it is. */
  private markOf({ id, startedAt }: Session): string {
    return join(this.options.paths.guests, `${fingerprint(id).toString(36)}-${Math.trunc(startedAt)}`);
  }

  private socketNow(): number | undefined {
    return orUndefined(() => statSync(this.options.paths.socket).ino);
  }
}

/** Only the broker's own code reads a journal, so that is asked. */
async function countHeldMail({ dir }: Paths): Promise<number> {
  const journal = join(dir, "journal.jsonl");
  for (const { command, env } of existsSync(journal) ? runtimesFor({}) : []) {
    const options = { env: { ...process.env, NODE_OPTIONS: undefined, ...env }, windowsHide: true };
    const counting = promisify(execFile)(command, [BROKER_SCRIPT, "--count-unread", journal], options);
    const result = await counting.catch(() => undefined);
    if (result) return Number(result.stdout);
  }
  return 0;
}
