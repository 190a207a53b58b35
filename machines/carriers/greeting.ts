// The line with which each end of a pipe says who it is.

import type { Readable, Writable } from "node:stream";
import * as v from "valibot";
import { IntercomError } from "../../protocol/errors.ts";
import { RENAME_ADVICE, UPDATE_ADVICE } from "../../protocol/far-frames.ts";
import { fromJson } from "../../protocol/parse.ts";
import { Id, MachineName } from "../../protocol/schemas/fields.ts";
import type { Identity } from "../identity.ts";
import { BootId } from "../packets.ts";

const WIRE_VERSION = "1";
const GREETING = /pi-intercom link (\d+) (\{.*)\n/;
const Hello = v.object({ name: MachineName, id: Id, life: BootId });
const LONGEST_BYTES = 4096;

export function greet({ name, id, bootId }: Identity, output: Writable): void {
  output.write(`pi-intercom link ${WIRE_VERSION} ${JSON.stringify({ name, id, life: bootId })}\n`);
}

/** Rejects with `E_LINK`. Whatever comes before the greeting, such as a login's banner, goes to `onNoise`. */
export async function readGreeting(
  self: Identity,
  input: Readable,
  onNoise: (text: string) => void,
): Promise<Identity> {
  const [, version, json = ""] = await new Promise<RegExpExecArray>((resolve) => {
    let bytes = Buffer.alloc(0);
    input.on("data", function read(chunk: Buffer) {
      bytes = Buffer.concat([bytes.subarray(-LONGEST_BYTES), chunk]);
      const found = GREETING.exec(bytes.toString("latin1"));
      if (!found) return onNoise(chunk.toString());
      input.off("data", read).pause();
      input.unshift(bytes.subarray(found.index + found[0].length));
      resolve(found);
    });
  });
  const far = version === WIRE_VERSION ? fromJson(Hello, json) : undefined;
  if (!far) throw new IntercomError("E_LINK", `The two machines speak different versions. ${UPDATE_ADVICE}`);
  if (far.name !== self.name) return { name: far.name, id: far.id, bootId: far.life };
  throw new IntercomError(
    "E_LINK",
    far.id === self.id
      ? `The command leads back to this machine's own intercom, or to a copy of its folder. If it is a copy: ${RENAME_ADVICE}`
      : `Both machines are called "${self.name}". ${RENAME_ADVICE}`,
  );
}
