import { mkdirSync, readFileSync, renameSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import * as v from "valibot";
import { IntercomError } from "../protocol/errors.ts";
import type { Paths } from "../system/paths.ts";

const Text = v.optional(v.string());

const NatsLink = v.object({
  servers: v.pipe(v.array(v.string()), v.nonEmpty()),
  user: Text,
  password: Text,
  token: Text,
  /** These five are paths. */
  creds: Text,
  nkey: Text,
  tlsca: Text,
  tlscert: Text,
  tlskey: Text,
  tls: v.boolean(),
  /** The other machines are believed when they say that a person typed a message. */
  byHand: v.optional(v.boolean()),
});
export type NatsLink = v.InferOutput<typeof NatsLink>;

const LinkFile = v.union([
  v.object({ command: v.pipe(v.array(v.string()), v.nonEmpty()) }),
  v.object({ nats: NatsLink }),
]);
export type LinkFile = v.InferOutput<typeof LinkFile>;

function pathOf({ links }: Paths, name: string): string {
  return join(links, `${name}.json`);
}

/** Throws `E_LINK`. The error quotes nothing of the file, which may hold a password. */
export function readLink(paths: Paths, name: string): LinkFile {
  try {
    return v.parse(LinkFile, JSON.parse(readFileSync(pathOf(paths, name), "utf8")));
  } catch {
    throw new IntercomError(
      "E_LINK",
      `${pathOf(paths, name)} cannot be read as a link. Remove the link, and add it again.`,
    );
  }
}

export function writeLink(paths: Paths, name: string, link: LinkFile): void {
  const path = pathOf(paths, name);
  mkdirSync(paths.links, { recursive: true, mode: 0o700 });
  writeFileSync(`${path}.new`, `${JSON.stringify(link, null, 2)}\n`, { mode: 0o600 });
  renameSync(`${path}.new`, path);
}

export function deleteLink(paths: Paths, name: string): void {
  rmSync(pathOf(paths, name), { force: true });
}
