import { join, relative } from "node:path";
import type { Client } from "../client/client.ts";
import { resolveUserPath } from "../client/mail/attachments.ts";
import { type BrokerFrames, FILES_FEATURE } from "../protocol/frames.ts";
import { LIMITS, TIMING } from "../protocol/limits.ts";
import { displayName } from "../protocol/names.ts";
import type { Session } from "../protocol/schemas/session.ts";
import { isMerged } from "../system/merged.ts";
import { canonicalPath } from "../system/project.ts";
import { Latest } from "../util/latest.ts";
import { ageOf } from "../util/text.ts";
import { quoted } from "./mail/wording.ts";

/** What a tool does to a file. A `write` replaces all of it. */
export type FileUse = "read" | "write" | "edit";

interface Teammate {
  session: Session;
  isConnected: boolean;
  /** When it last changed each file, by path. */
  files: Map<string, number>;
}

interface Change {
  by: Session;
  at: number;
}

const MOST_SEEN = 10 * LIMITS.changedFiles;

/**
 * Keeps the model from overwriting what another session of its project has just written. The others' changes are pushed
 * here as they happen, so no tool ever waits for the broker.
 */
export class SharedFiles {
  private readonly teammates = new Map<string, Teammate>();
  /** What this session's model has done and been told. A harness that reloads can hand it on. */
  memory = {
    /** When it last changed each file. */
    changed: new Latest<string, number>(LIMITS.changedFiles),
    /** When it last read or wrote each file. */
    seen: new Latest<string, number>(MOST_SEEN),
    /** The time of the latest change for which a write of each file was refused. */
    refused: new Latest<string, number>(MOST_SEEN),
    /** The pairs of a session and a file that it has been told of. */
    told: new Latest<string, true>(MOST_SEEN),
  };
  private isHeard = false;

  constructor(
    private readonly client: Client,
    private readonly isOn: () => boolean,
  ) {}

  /** `features` are the new broker's. It has forgotten every change, and says anew who is connected. */
  connectionChanged(features: string[] | undefined): void {
    for (const teammate of this.teammates.values()) teammate.isConnected = false;
    this.isHeard = features?.includes(FILES_FEATURE) ?? false;
    if (this.memory.changed.size > 0) this.publish([...this.memory.changed]);
  }

  receive(frame: BrokerFrames["files_changed"]): void {
    const { session, isConnected } = frame;
    const files = this.teammates.get(session.id)?.files ?? new Latest(LIMITS.changedFiles);
    for (const [path, at] of frame.files) files.set(path, at);
    this.teammates.set(session.id, { session, isConnected, files });
    for (const [id, other] of this.teammates) {
      if (!other.isConnected && ![...other.files.values()].some(isRecent)) this.teammates.delete(id);
    }
  }

  /** Call before a file is replaced. Returns why it should not be, the first time that it is tried. */
  refusalToWrite(given: string): string | undefined {
    if (!this.isOn() || this.teammates.size === 0) return undefined;
    const path = this.pathOf(given);
    const changes = this.unseenChangesTo(path).filter(({ at }) => at > (this.memory.refused.get(path) ?? 0));
    if (changes.length === 0) return undefined;
    this.memory.refused.set(path, Math.max(...changes.map(({ at }) => at)));
    return `Not written: ${quoted(given)} was changed by ${changes.map(whoAndWhen).join(" and ")}, and you have not read it since. Read it first, and keep their work. To replace it all the same, write it again.`;
  }

  /** Call when a tool has succeeded. Returns a line to add to its result, if there is anything to say. */
  async used(use: FileUse, given: string): Promise<string | undefined> {
    if (!this.isOn()) return undefined;
    const [path, now] = [this.pathOf(given), Date.now()];
    // An edit leaves the rest of the file as it is, so the model has still not seen what others did there.
    if (use !== "edit") this.memory.seen.set(path, now);
    if (use === "read" || path.length > LIMITS.pathChars) return undefined;
    this.memory.changed.set(path, now);
    this.publish([[path, now]]);

    const here = this.untold(path, this.unseenChangesTo(path)).map(whoAndWhen);
    const elsewhere = this.untold(path, await this.unmergedChangesTo(path)).map(
      (change) => `${whoAndWhen(change)}, in its own worktree on ${quoted(change.by.branch ?? "an unknown branch")}`,
    );
    const notes = [
      here.length > 0 && `This file was also changed by ${here.join(" and ")}, and you have not read it since.`,
      elsewhere.length > 0 && `The same path was changed by ${elsewhere.join(" and by ")}, so a merge may conflict.`,
    ].filter(Boolean);
    return notes.length > 0 ? `[intercom] ${notes.join(" ")}` : undefined;
  }

  private pathOf(given: string): string {
    return canonicalPath(resolveUserPath(given, this.client.profile.cwd));
  }

  private publish(files: [string, number][]): void {
    if (this.isHeard) this.client.write({ type: "files_changed", files });
  }

  private unseenChangesTo(path: string): Change[] {
    return [...this.teammates.values()].flatMap(({ session, isConnected, files }) => {
      const at = files.get(path) ?? 0;
      return isConnected && at > (this.memory.seen.get(path) ?? 0) ? { by: session, at } : [];
    });
  }

  /** Those in other worktrees. git is asked only about a change that the model would otherwise be told of. */
  private async unmergedChangesTo(path: string): Promise<Change[]> {
    const { worktree: own } = this.client.profile;
    if (!own) return [];
    const file = relative(own, path);
    const changes = [...this.teammates.values()].map(async ({ session, files }) => {
      const { worktree, branch } = session;
      // A path outside this worktree can lead back to itself.
      if (!worktree || join(worktree, file) === path) return [];
      const at = files.get(join(worktree, file));
      if (at === undefined || !isRecent(at) || this.memory.told.has(toldKey(session, path))) return [];
      return (await isMerged(file, { worktree, branch }, own)) ? [] : [{ by: session, at }];
    });
    return (await Promise.all(changes)).flat();
  }

  private untold(path: string, changes: Change[]): Change[] {
    const fresh = changes.filter(({ by }) => !this.memory.told.has(toldKey(by, path)));
    for (const { by } of fresh) this.memory.told.set(toldKey(by, path), true);
    return fresh;
  }
}

function toldKey({ id }: Session, path: string): string {
  return `${id}\n${path}`;
}

function isRecent(at: number): boolean {
  return Date.now() - at < TIMING.recentChangeMs;
}

function whoAndWhen({ by, at }: Change): string {
  return `the session ${quoted(displayName(by))} ${ageOf(at)} ago`;
}
