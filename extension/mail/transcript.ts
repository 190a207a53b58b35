import { existsSync } from "node:fs";
import type { ExtensionContext, SessionEntry } from "@mariozechner/pi-coding-agent";
import * as v from "valibot";

export const MAIL_TYPE = "intercom_message";

/** In an entry's details or data: mail that has been put before the model. */
const Carrier = v.object({ mailKeys: v.array(v.string()), batch: v.optional(v.string()) });

export function batchOf(details: unknown): string | undefined {
  return v.is(Carrier, details) ? details.batch : undefined;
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
    const carriers = entries
      .slice(this.scanned)
      .map(detailsOf)
      .filter((details) => v.is(Carrier, details));
    this.scanned = entries.length;
    for (const { batch, mailKeys } of carriers) {
      if (batch) this.batches.add(batch);
      for (const key of mailKeys) this.keys.add(key);
    }
    return carriers.flatMap(({ mailKeys }) => mailKeys);
  }

  /** pi keeps a new session's entries in memory until a conversation has begun. One without a file is as saved as it gets. */
  get isSaved(): boolean {
    const file = this.sessions.getSessionFile();
    return file === undefined || existsSync(file);
  }

  /** Whether the last run was cut short by the user. */
  get endsAborted(): boolean {
    const last = this.sessions.getBranch().findLast((entry) => entry.type === "message");
    return last?.message.role === "assistant" && last.message.stopReason === "aborted";
  }
}
