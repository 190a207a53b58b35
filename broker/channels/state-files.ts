import { createHash } from "node:crypto";
import { existsSync, mkdirSync, readFileSync, renameSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import * as v from "valibot";
import { fromJson } from "../../protocol/parse.ts";
import { Count } from "../../protocol/schemas/fields.ts";
import { orUndefined } from "../../util/or-undefined.ts";

export interface ChannelState {
  revision: number;
  payload: unknown;
}

const Stored = v.object({
  formatVersion: v.literal(1),
  namespace: v.string(),
  revision: Count,
  payloadSha256: v.string(),
  payload: v.unknown(),
});

/** One file for each channel's state, in the format of the npm package of the same name. */
export class StateFiles {
  private readonly dir: string;

  constructor(intercomDir: string) {
    this.dir = join(intercomDir, "extension-state");
  }

  /** The latest state whose checksum holds, or failing that, the latest that can be read at all. */
  read(scope: string, namespace: string): ChannelState | undefined {
    const key = keyOf(scope, namespace);
    const path = this.pathOf(key);
    const found = [path, `${path}.bak`]
      .flatMap((file) => orUndefined(() => fromJson(Stored, readFileSync(file, "utf8"))) ?? [])
      .filter((stored) => stored.namespace === key);
    const best = found.find(({ payload, payloadSha256 }) => checksumOf(payload) === payloadSha256) ?? found[0];
    return best && { revision: best.revision, payload: best.payload };
  }

  /** On failure the earlier state still stands. */
  write(scope: string, namespace: string, { revision, payload }: ChannelState, updatedAt: number): void {
    const key = keyOf(scope, namespace);
    const path = this.pathOf(key);
    const stored = {
      formatVersion: 1,
      namespace: key,
      revision,
      updatedAt,
      payloadSha256: checksumOf(payload),
      payload,
    };
    mkdirSync(this.dir, { recursive: true, mode: 0o700 });
    writeFileSync(`${path}.next`, JSON.stringify(stored), { mode: 0o600 });
    if (existsSync(path)) renameSync(path, `${path}.bak`);
    renameSync(`${path}.next`, path);
  }

  private pathOf(key: string): string {
    return join(this.dir, `${sha256(key)}.json`);
  }
}

function keyOf(scope: string, namespace: string): string {
  return scope ? JSON.stringify(["scope", sha256(scope), namespace]) : namespace;
}

function checksumOf(payload: unknown): string {
  return sha256(JSON.stringify(payload));
}

function sha256(text: string): string {
  return createHash("sha256").update(text).digest("hex");
}
