import { existsSync } from "node:fs";
import type { ExtensionContext, SessionEntry } from "@mariozechner/pi-coding-agent";
import * as v from "valibot";

export const MAIL_TYPE = "intercom_message";
/** An aborted answer is no sign of a stop, since closing the terminal and compacting leave one too. */
export const STOP_TYPE = "intercom_stop";

/** In an entry's details or data: mail that has been put before the model. */
const Batch = v.object({ mailKeys: v.array(v.string()), batch: v.optional(v.string()) });

const Stop = v.fallback(v.object({ leadId: v.optional(v.string()) }), {});

export function batchOf(details: unknown): string | undefined {
  return v.is(Batch, details) ? details.batch : undefined;
}

function detailsOf(entry: SessionEntry): unknown {
  if (entry.type === "custom_message") return entry.details;
  if (entry.type === "custom") return entry.data;
  return entry.type === "message" && entry.message.role === "toolResult" ? entry.message.details : undefined;
}

/** Which mail the session's own entries hold. They outlive a crash, which makes them the test for "seen". */
export class Transcript {
  private readonly keys = new Set<string>();
  private readonly batches = new Set<string>();
  private scanned = 0;
  private hasAnswer = false;

  constructor(private readonly sessions: ExtensionContext["sessionManager"]) {}

  has(key: string): boolean {
    return this.keys.has(key);
  }

  hasBatch(batch: string): boolean {
    return this.batches.has(batch);
  }

  /** Reads the entries added since the last call, and returns the keys in them. */
  catchUp(): string[] {
    const entries = this.sessions.getEntries();
    const added = entries.slice(this.scanned);
    const batches = added.map(detailsOf).filter((details) => v.is(Batch, details));
    this.hasAnswer ||= added.some((entry) => entry.type === "message" && entry.message.role === "assistant");
    this.scanned = entries.length;
    for (const { batch, mailKeys } of batches) {
      if (batch) this.batches.add(batch);
      for (const key of mailKeys) this.keys.add(key);
    }
    return batches.flatMap(({ mailKeys }) => mailKeys);
  }

  /** The keys on the branch that the model is now on. The rest of the tree is out of its sight. */
  keysOnBranch(): Set<string> {
    const details = this.sessions.getBranch().map(detailsOf);
    return new Set(details.flatMap((batch) => (v.is(Batch, batch) ? batch.mailKeys : [])));
  }

  /** Lets mail be taken a second time. */
  forget(key: string): void {
    this.keys.delete(key);
  }

  /**
   * pi can keep entries in memory until the model has first answered, even where the file exists.
   * A session without a file is as saved as it gets.
   */
  get isSaved(): boolean {
    const file = this.sessions.getSessionFile();
    return file === undefined || (this.hasAnswer && existsSync(file));
  }

  /** Set if the last run was stopped, and none has started since. It names the lead that stopped it, if one did. */
  get lastStop(): { leadId?: string | undefined } | undefined {
    const branch = this.sessions.getBranch();
    const index = branch.findLastIndex((entry) => entry.type === "message" && entry.message.role !== "bashExecution");
    const stop = branch.slice(index + 1).findLast(isStop);
    return stop && v.parse(Stop, detailsOf(stop));
  }
}

function isStop(entry: SessionEntry): boolean {
  return entry.type === "custom" && entry.customType === STOP_TYPE;
}
