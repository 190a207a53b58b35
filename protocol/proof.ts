import { readFileSync, writeFileSync } from "node:fs";
import type { Duplex } from "node:stream";
import * as v from "valibot";
import { errnoOf, IntercomError } from "./errors.ts";
import { encodeFrame, readFrame } from "./framing.ts";

// Other users can open a named pipe, or take its name first. So on a pipe each side first proves that it can read a
// key in the private folder, without giving the key away.

const ANSWER_MS = 10_000;
const Challenge = v.object({ type: v.literal("challenge"), nonce: v.string() });
const Proof = v.object({ type: v.literal("proof"), nonce: v.optional(v.string(), ""), proof: v.string() });

/** Naming the side keeps one's proof from being played back as the other's. */
export async function proofOf(key: string, side: "broker" | "client", nonces: [string, string]): Promise<string> {
  const { createHmac } = await import("node:crypto");
  return createHmac("sha256", key)
    .update(JSON.stringify([side, ...nonces]))
    .digest("hex");
}

/** Rejects unless the other side is a broker of this folder. */
export async function proveAsClient(stream: Duplex, keyPath: string): Promise<void> {
  const nonce = crypto.randomUUID();
  stream.write(encodeFrame({ type: "challenge", nonce }));
  const answer = v.safeParse(Proof, await readFrame(stream, ANSWER_MS));
  const key = answer.success ? readKey(keyPath) : "";
  if (!answer.success || answer.output.proof !== (await proofOf(key, "broker", [nonce, answer.output.nonce]))) {
    const text = `The program on the intercom's pipe cannot read ${keyPath}, so it is not your broker. End it.`;
    throw new IntercomError("E_BROKER_UNAVAILABLE", text);
  }
  stream.write(encodeFrame({ type: "proof", proof: await proofOf(key, "client", [nonce, answer.output.nonce]) }));
}

/** Rejects unless the other side can read this folder. */
export async function proveAsBroker(stream: Duplex, keyPath: string): Promise<void> {
  const challenge = v.parse(Challenge, await readFrame(stream, ANSWER_MS));
  const key = readKey(keyPath);
  const nonces: [string, string] = [challenge.nonce, crypto.randomUUID()];
  stream.write(encodeFrame({ type: "proof", nonce: nonces[1], proof: await proofOf(key, "broker", nonces) }));
  const { proof } = v.parse(Proof, await readFrame(stream, ANSWER_MS));
  // Each nonce is used once, so the time that this comparison takes gives nothing away.
  if (proof !== (await proofOf(key, "client", nonces))) throw new IntercomError("E_PROTOCOL", "The proof is wrong.");
}

/** Makes the key if there is none, since it may be deleted at any time. */
function readKey(path: string): string {
  let key = "";
  try {
    key = readFileSync(path, "utf8");
  } catch (error) {
    if (errnoOf(error) !== "ENOENT") throw error;
  }
  if (key) return key;
  key = crypto.randomUUID() + crypto.randomUUID();
  writeFileSync(path, key, { mode: 0o600 });
  return key;
}
